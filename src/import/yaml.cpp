#include "import/yaml.hpp"

#include <algorithm>
#include <array>
#include <map>

#include <fmt/core.h>

#include "base/formats.hpp"
#include "base/text.hpp"

namespace ringway::import {
namespace {

constexpr std::size_t line_width = 110;

// Whether any reader of YAML 1.1 or 1.2 takes it for this very text, in brackets too.
bool is_plain(std::string_view text) {
  constexpr std::array<std::string_view, 9> words{"true", "false", "on", "off", "yes",
                                                  "no",   "y",     "n",  "null"};
  const auto is_safe = [](char letter) {
    return text::is_alnum(letter) || text::is_one_of(letter, "_-./:+ ");
  };
  if (text.empty() || !std::ranges::all_of(text, is_safe) || text::is_one_of(text.front(), "-.:+ ") ||
      text::is_one_of(text.back(), ": ") || text.find(": ") != std::string_view::npos) {
    return false;
  }
  if (!text::is_digit(text.front())) return std::ranges::count(words, text::lower(text)) == 0;
  // An IPv4 address, a rate or a quantity with its unit is not taken for a number or a date.
  return std::ranges::count(text, '.') >= 3 || text.find_first_of("/hmsGKM") != std::string_view::npos;
}

std::string double_quoted(std::string_view text) {
  std::string out = "\"";
  for (const char letter : text) {
    if (letter == '\n') {
      out += "\\n";
    } else if (text::is_control(letter)) {
      out += fmt::format("\\x{:02x}", static_cast<int>(letter));
    } else {
      out.append(text::is_one_of(letter, "\"\\") ? "\\" : "").push_back(letter);
    }
  }
  return out + '"';
}

std::string scalar_text(std::string_view text) {
  if (is_plain(text)) return std::string(text);
  if (std::ranges::any_of(text, text::is_control)) return double_quoted(text);
  std::string out = "'";
  for (const char letter : text) out.append(letter == '\'' ? 2 : 1, letter);
  return out + '\'';
}

// The loader would expand ${NAME} in a value.
std::string without_variables(std::string_view text) {
  std::string out;
  for (std::size_t i = 0; i < text.size(); ++i) out.append(text.substr(i, 2) == "${" ? 2 : 1, text[i]);
  return out;
}

bool is_scalar(const Yaml& value) {
  return value.kind() == Yaml::Kind::text || value.kind() == Yaml::Kind::word;
}

bool has_inner_comment(const Yaml& value) {
  return std::ranges::any_of(value.entries(), [](const Yaml::Entry& entry) {
    return !entry.second.comment.empty() || has_inner_comment(entry.second);
  });
}

class Writer {
 public:
  YamlText write(const Yaml& root, bool aliases) {
    if (const Yaml* listeners = root.find("listeners"); listeners != nullptr && aliases)
      count_parts(*listeners);
    write_block(root, "");
    return std::move(out_);
  }

 private:
  struct Shared {
    std::size_t count = 0;
    std::string anchor;
  };

  static bool may_be_shared(std::string_view key, const Yaml& value) {
    return !is_scalar(value) && (key == "routes" || key == "tls" || key == "auth" || key == "compress" ||
                                 key == "key" || key.ends_with("_headers"));
  }

  void count_parts(const Yaml& block) {
    for (const auto& [key, value] : block.entries()) {
      if (!may_be_shared(key, value) || ++shared_[key + value.flow()].count == 1) count_parts(value);
    }
  }

  // " &name" where a part first stands, " *name" after that, or nothing.
  std::string anchor_for(const std::string& key, const Yaml& value) {
    constexpr std::size_t worth_it = 80;
    const auto found = may_be_shared(key, value) ? shared_.find(key + value.flow()) : shared_.end();
    if (found == shared_.end() || found->second.count < 2 || found->first.size() < worth_it) return "";
    std::string& anchor = found->second.anchor;
    if (!anchor.empty()) return " *" + anchor;
    const std::size_t number = ++anchors_by_key_[key];
    anchor = number == 1 ? key : fmt::format("{}_{}", key, number);
    return " &" + anchor;
  }

  void add_line(const std::string& line) {
    out_.text += line + '\n';
    out_.holders.push_back(holders_);
  }

  // Listeners, pools and routes get a line for each setting, and what is within them one line if it fits.
  bool suits_one_line(std::string_view key, const Yaml& value) const {
    if (is_scalar(value)) return true;
    const std::string_view section = keys_.front();
    const bool is_outline = section == "listeners" || section == "pools";
    if (is_outline && keys_.size() <= 2) return false;
    if (key == "routes" || (keys_.size() == 4 && keys_[2] == "routes")) return false;
    if (key == "backends" && !std::ranges::all_of(value.entries(), is_scalar, &Yaml::Entry::second))
      return false;
    return !has_inner_comment(value);
  }

  // `lead` starts the first line, and may end in the dash of a list's item.
  void write_block(const Yaml& block, std::string lead) {
    const std::string indent(lead.size(), ' ');
    for (const auto& [key, value] : block.entries()) {
      if (value.empty()) continue;
      holders_.push_back(&value);
      keys_.push_back(key);
      if (!value.comment.empty()) add_line(indent + "# " + text::printable(value.comment));
      const bool is_item = block.kind() == Yaml::Kind::list;
      const std::string anchor = anchor_for(key, value);
      const std::string start = lead + (is_item ? "-" : scalar_text(key) + ':') + anchor;
      const std::string line = suits_one_line(key, value) ? start + ' ' + value.flow() : "";
      if (anchor.starts_with(" *")) {
        add_line(start);
      } else if (is_scalar(value) || (!line.empty() && line.size() <= line_width)) {
        add_line(line);
      } else if (is_item) {
        write_block(value, start + ' ');
      } else {
        add_line(start);
        write_block(value, indent + "  ");
      }
      keys_.pop_back();
      holders_.pop_back();
      lead = indent;
    }
  }

  YamlText out_;
  std::map<std::string, Shared> shared_;  // by its key and its text
  std::map<std::string, std::size_t> anchors_by_key_;
  std::vector<const Yaml*> holders_;
  std::vector<std::string_view> keys_;
};

}  // namespace

Yaml::Yaml(Duration duration) : Yaml(word(duration_text(duration))) {}

Yaml Yaml::word(std::string text) {
  Yaml value(std::move(text));
  value.kind_ = Kind::word;
  return value;
}

Yaml Yaml::size(std::size_t bytes) {
  return word(size_text(bytes));
}

Yaml Yaml::map(std::initializer_list<Entry> entries) {
  Yaml all;
  for (const auto& [key, value] : entries) all[key] = value;
  return all;
}

Yaml& Yaml::operator[](std::string_view key) {
  kind_ = Kind::map;
  Yaml* found = find(key);
  return found != nullptr ? *found : entries_.emplace_back(key, Yaml()).second;
}

Yaml& Yaml::add(Yaml item) {
  kind_ = Kind::list;
  return entries_.emplace_back("", std::move(item)).second;
}

const Yaml* Yaml::find(std::string_view key) const {
  const auto found = std::ranges::find(entries_, key, &Entry::first);
  return found == entries_.end() ? nullptr : &found->second;
}

Yaml* Yaml::find(std::string_view key) {
  return const_cast<Yaml*>(static_cast<const Yaml*>(this)->find(key));
}

void Yaml::erase(std::string_view key) {
  entries_.remove_if([&](const Entry& entry) { return entry.first == key; });
}

bool Yaml::empty() const {
  return !is_scalar(*this) && std::ranges::all_of(entries_, &Yaml::empty, &Entry::second);
}

std::string Yaml::flow() const {
  if (is_scalar(*this)) return kind_ == Kind::word ? text_ : scalar_text(without_variables(text_));
  std::string out;
  for (const auto& [key, value] : entries_) {
    if (value.empty()) continue;
    out += (out.empty() ? "" : ", ") + (kind_ == Kind::map ? scalar_text(key) + ": " : "") + value.flow();
  }
  if (out.empty()) return out;
  return kind_ == Kind::map ? '{' + out + '}' : '[' + out + ']';
}

YamlText write_yaml(const Yaml& root, bool aliases) {
  return Writer().write(root, aliases);
}

}  // namespace ringway::import
