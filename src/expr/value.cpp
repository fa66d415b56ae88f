#include "expr/value.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"

namespace ringway::expr {
namespace {

using Kind = Source::Kind;
using Origin = Piece::Origin;
using Groups = std::span<const std::string_view>;

Origin origin_of(const Source& source) {
  switch (source.kind) {
    case Kind::uri:
      return Origin::uri;
    case Kind::path:
    case Kind::routed_path:
    case Kind::path_segment:
      return Origin::path;
    case Kind::decoded_path:
      return Origin::decoded_path;
    case Kind::raw_query:
      return source.name.empty() ? Origin::query : Origin::parameter;
    default:
      return Origin::text;
  }
}

// Text under construction, with its pieces if anyone wants them.
class Output {
 public:
  Output(std::string& text, Pieces* pieces) : text_(text), pieces_(pieces) {}

  void add(std::string_view part, Origin origin) {
    if (pieces_ != nullptr && !part.empty()) pieces_->push_back({origin, text_.size(), part.size()});
    text_ += part;
  }

  // A missing source still leaves a piece, so that what follows cannot take its place in a URL.
  bool add(const Subject& subject, const Source& source) {
    const std::size_t start = text_.size();
    subject.append(text_, source);
    if (pieces_ != nullptr) pieces_->push_back({origin_of(source), start, text_.size() - start});
    return text_.size() > start;
  }

  // Adds a part of another output's text. Of a `uri`, the path and the query become pieces of their own.
  void add_slice(const Output& whole, std::string_view part) {
    if (pieces_ == nullptr) return add(part, Origin::text);
    if (part.empty()) return pieces_->push_back({Origin::text, text_.size(), 0});
    const std::string_view all = whole.text_;
    const auto first = static_cast<std::size_t>(part.data() - all.data());
    const auto add_between = [&](std::size_t start, std::size_t end, Origin origin) {
      start = std::max(start, first);
      end = std::min(end, first + part.size());
      if (start < end) add(all.substr(start, end - start), origin);
    };
    for (const auto& [origin, start, size] : *whole.pieces_) {
      const std::size_t end = start + size;
      const std::size_t query = origin == Origin::uri ? std::min(all.find('?', start), end) : end;
      add_between(start, query, origin == Origin::uri ? Origin::path : origin);
      add_between(query, end, Origin::query);
    }
  }

  void truncate(std::size_t size) {
    text_.resize(size);
    if (pieces_ != nullptr) std::erase_if(*pieces_, [&](const Piece& piece) { return piece.start >= size; });
  }

  std::size_t size() const { return text_.size(); }
  bool wants_pieces() const { return pieces_ != nullptr; }

 private:
  std::string& text_;
  Pieces* pieces_;
};

bool add_first_present(Output& out, const Value& value, const Subject& subject) {
  static const Source routed_path{Kind::routed_path};
  const std::size_t start = out.size();
  const auto add = [&](const Source& source) {
    return out.add(subject, value.regex && source.kind == Kind::path ? routed_path : source);
  };
  for (const Joined& sources : value.from) {
    if (std::ranges::all_of(sources, add)) return true;
    out.truncate(start);
  }
  return false;
}

// Returns false if it has sources and all are missing.
bool fill(Output& out, const Template& format, const Subject& subject, const Output& searched,
          Groups groups) {
  bool has_sources = false;
  bool found = false;
  for (const Template::Part& part : format.parts) {
    if (const auto* source = std::get_if<Source>(&part)) {
      has_sources = true;
      found = out.add(subject, *source) || found;
    } else if (const auto* group = std::get_if<Template::Group>(&part)) {
      out.add_slice(searched, groups[group->number]);
    } else {
      out.add(std::get<std::string>(part), Origin::configuration);
    }
  }
  return found || !has_sources;
}

// Each further group makes the search slower.
std::size_t last_group_used(const Value& value) {
  if (!value.format) return std::min<std::size_t>(value.regex->group_count(), 1);
  std::size_t last = 0;
  for (const Template::Part& part : value.format->parts) {
    if (const auto* group = std::get_if<Template::Group>(&part)) last = std::max(last, group->number);
  }
  return last;
}

bool add_match(Output& out, const Value& value, const Subject& subject) {
  thread_local std::string text;
  thread_local Pieces pieces;
  thread_local std::array<std::string_view, Pattern::max_group + 1> storage;
  Output searched(text, out.wants_pieces() ? &pieces : nullptr);
  searched.truncate(0);
  const auto groups = std::span(storage).first(last_group_used(value) + 1);
  if (!add_first_present(searched, value, subject) || !value.regex->search(text, groups)) return false;
  const std::size_t start = out.size();
  if (value.format) {
    fill(out, *value.format, subject, searched, groups);
  } else {
    out.add_slice(searched, groups.back());
  }
  return out.size() > start;
}

}  // namespace

Value Value::literal(std::string text) {
  Value value{.format = Template()};
  if (!text.empty()) value.format->parts.emplace_back(std::move(text));
  return value;
}

bool Value::append(std::string& out, const Subject& subject, Pieces* pieces) const {
  Output output(out, pieces);
  const std::size_t start = out.size();
  bool present = false;
  if (regex) {
    present = add_match(output, *this, subject);
  } else {
    present = format ? fill(output, *format, subject, output, {}) : add_first_present(output, *this, subject);
  }
  if (!present) output.truncate(start);
  for (std::size_t i = start; lower && i < out.size(); ++i) out[i] = text::lower(out[i]);
  return present;
}

std::optional<std::string_view> Value::constant() const {
  if (!format || regex || lower || format->parts.size() > 1) return std::nullopt;
  if (format->parts.empty()) return "";
  const auto* text = std::get_if<std::string>(format->parts.data());
  return text != nullptr ? std::optional<std::string_view>(*text) : std::nullopt;
}

const Source* Value::only_source() const {
  return !regex && from.size() == 1 && from[0].size() == 1 ? from[0].data() : nullptr;
}

std::vector<Source> Value::sources() const {
  std::vector<Source> all;
  for (const Joined& joined : from) all.insert(all.end(), joined.begin(), joined.end());
  if (!format) return all;
  for (const Template::Part& part : format->parts) {
    if (const auto* source = std::get_if<Source>(&part)) all.push_back(*source);
  }
  return all;
}

bool Value::uses(Kind kind) const {
  return std::ranges::count(sources(), kind, &Source::kind) > 0;
}

std::string Value::text() const {
  std::string out;
  for (const Joined& joined : from) out += (out.empty() ? "" : " or ") + joined_text(joined);
  if (regex) out += " ~ " + regex->text();
  if (format) out += (regex ? " as " : "") + format->text();
  return lower ? out + " in lower case" : out;
}

}  // namespace ringway::expr
