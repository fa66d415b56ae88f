#include "import/haproxy/logic/text.hpp"

#include <algorithm>
#include <utility>

#include "import/haproxy/syntax/line.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

// A rule can use the text that the rule before it made twice over.
constexpr std::size_t max_size = std::size_t{256} * 1024;
constexpr std::size_t max_depth = 40;
constexpr std::string_view always_there = "uri path target target_path method client_ip";

std::size_t depth_of(const Yaml& value) {
  std::size_t deepest = 0;
  for (const auto& entry : value.entries()) deepest = std::max(deepest, depth_of(entry.second));
  return deepest + 1;
}

}  // namespace

Text Text::literal(std::string text) {
  return text.empty() ? Text() : Text({Kind::literal, std::move(text)});
}

Text Text::source(std::string name) {
  return Text({Kind::source, std::move(name)});
}

Text Text::computed(Yaml value) {
  if (depth_of(value) > max_depth)
    unsupported("the value that the rules build is over the limit of 40 levels");
  std::string written = value.flow();
  return Text() += Text({Kind::computed, std::move(written), std::make_shared<Yaml>(std::move(value))});
}

Text& Text::operator+=(const Text& more) {
  for (const Part& part : more.parts_) {
    Part* last = parts_.empty() ? nullptr : &parts_.back();
    if (last != nullptr && last->kind == Kind::literal && part.kind == Kind::literal) {
      last->text += part.text;
    } else if (last != nullptr && *last == Part{Kind::source, "path"} &&
               part == Part{Kind::source, "query_suffix"}) {
      last->text = "uri";
    } else {
      parts_.push_back(part);
    }
  }
  std::size_t size = 0;
  for (const Part& part : parts_) size += part.text.size() + 256;
  if (size > max_size) unsupported("the value that the rules build is over the limit of 256 KiB");
  return *this;
}

std::optional<std::string> Text::constant() const {
  if (parts_.empty()) return "";
  return parts_.size() == 1 && parts_[0].kind == Kind::literal ? std::optional(parts_[0].text) : std::nullopt;
}

std::string Text::only_source() const {
  return parts_.size() == 1 && parts_[0].kind == Kind::source ? parts_[0].text : "";
}

bool Text::is_never_empty() const {
  return std::ranges::any_of(parts_, [](const Part& part) {
    return part.kind == Kind::literal || (part.kind == Kind::source && is_listed(part.text, always_there));
  });
}

Yaml Text::as_value() const {
  if (const auto text = constant()) return *text;
  return only_source().empty() ? as_subject() : Yaml::map({{"from", only_source()}});
}

Yaml Text::as_subject() const {
  if (!only_source().empty()) return only_source();
  Yaml result = as_result();
  if (result.kind() == Yaml::Kind::map) return result;
  // A template whose sources are all missing loses its literal text too.
  const bool is_sure =
      constant() || std::ranges::any_of(parts_, [](const Part& part) {
        return part.kind == Kind::source && (is_listed(part.text, always_there) || part.text == "authority");
      });
  return Yaml::map({{is_sure ? "template" : "join", result}});
}

Yaml Text::as_result() const {
  std::vector<Yaml> joined;
  std::string format;
  for (const Part& part : parts_) {
    if (part.kind != Kind::computed) {
      format += part.kind == Kind::literal ? template_for(part.text) : '{' + part.text + '}';
      continue;
    }
    if (!format.empty()) joined.emplace_back(std::exchange(format, ""));
    joined.push_back(*part.value);
  }
  if (!format.empty() || joined.empty()) joined.emplace_back(format);
  return joined.size() == 1 ? joined.front() : Yaml::map({{"join", Yaml::list(joined)}});
}

Text Text::where(const std::string& pattern, const Text& result, const Text& otherwise) const {
  Yaml value = Yaml::map({{"of", as_subject()}});
  value["cases"].add(Yaml::map({{"regex", pattern}, {"then", result.as_result()}}));
  if (otherwise != Text()) value["cases"].add(Yaml::map({{"then", otherwise.as_result()}}));
  return computed(std::move(value));
}

Text Text::cut(const std::string& pattern) const {
  // Under a plain `regex`, `path` is no longer the path as it was sent.
  if (only_source().empty() || only_source() == "path") return where(pattern, source("1"), {});
  return computed(Yaml::map({{"from", only_source()}, {"regex", pattern}}));
}

}  // namespace ringway::import::haproxy
