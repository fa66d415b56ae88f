// A tree of settings, and its text as a person would write it.
#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <list>
#include <string>
#include <string_view>
#include <vector>

#include "base/time.hpp"
#include "import/findings.hpp"

namespace ringway::import {

/// Nothing, a scalar, a list or an ordered mapping. References to its parts stay valid as it grows.
class Yaml {
 public:
  enum class Kind : std::uint8_t { nothing, text, word, list, map };
  using Entry = std::pair<std::string, Yaml>;

  Yaml() = default;
  /// Text reads back as it is given, whatever it holds.
  Yaml(std::string text) : kind_(Kind::text), text_(std::move(text)) {}
  Yaml(std::string_view text) : Yaml(std::string(text)) {}
  Yaml(const char* text) : Yaml(std::string(text)) {}
  Yaml(std::same_as<bool> auto flag) : Yaml(word(flag ? "true" : "false")) {}
  template <std::integral Number>
    requires(!std::same_as<Number, bool>)
  Yaml(Number number) : Yaml(word(std::to_string(number))) {}
  Yaml(Duration duration);

  /// Written with no quotes, as `off` or `1.25` is.
  static Yaml word(std::string text);
  static Yaml size(std::size_t bytes);
  static Yaml map(std::initializer_list<Entry> entries);
  template <class Items = std::initializer_list<Yaml>>
  static Yaml list(const Items& items) {
    Yaml all;
    for (const auto& item : items) all.add(item);
    return all;
  }
  /// The short form: one item stands for a list of one.
  template <class Items>
  static Yaml one_or_list(const Items& items) {
    return items.size() == 1 ? Yaml(*items.begin()) : list(items);
  }

  /// Makes it a mapping, and adds the key if that is new.
  Yaml& operator[](std::string_view key);
  /// Makes it a list, and returns the new item.
  Yaml& add(Yaml item);
  const Yaml* find(std::string_view key) const;
  Yaml* find(std::string_view key);
  void erase(std::string_view key);

  Kind kind() const { return kind_; }
  /// Nothing, or a list or mapping of such. It is left out of the text.
  bool empty() const;
  const std::string& text() const { return text_; }
  /// A list's items have no keys.
  const std::list<Entry>& entries() const { return entries_; }
  std::list<Entry>& entries() { return entries_; }

  /// Whether both would be written alike, apart from comments.
  bool operator==(const Yaml& other) const { return flow() == other.flow(); }
  /// On one line.
  std::string flow() const;

  /// The line to blame if Ringway refuses this or a part of it.
  Place origin;
  /// Written above it.
  std::string comment;

 private:
  Kind kind_ = Kind::nothing;
  std::string text_;
  std::list<Entry> entries_;
};

struct YamlText {
  std::string text;
  /// For each line, the parts of the tree that hold it, outermost first.
  std::vector<std::vector<const Yaml*>> holders;
};

/// With `aliases`, a long part of a listener that recurs is written once, under an anchor.
YamlText write_yaml(const Yaml& root, bool aliases = false);

}  // namespace ringway::import
