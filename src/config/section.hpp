// Reads the settings of one mapping. What is asked for is what is known: any other key is an error,
// and each value read, given or default, goes into the effective configuration.
#pragma once

#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "config/document.hpp"
#include "config/values.hpp"

namespace ringway::config {

class Section {
 public:
  using Reader = std::function<void(Section&)>;

  /// Runs `reader` on a mapping, reports the keys that it left, and returns the effective settings.
  static json::object read_map(const Node& node, Mark mark, Report& report, const Reader& reader);

  bool has(std::string_view key) const { return find(key) != nullptr; }
  Report& report() const { return report_; }

  /// Leaves `field` at its default if the key is absent.
  template <class Value>
  void read(std::string_view key, Value& field, const Kind<Value>& kind) {
    if (const Node::Entry* entry = take(key))
      read_item(*entry->value, *entry, kind, [&](Value value) { field = std::move(value); });
    effective_[key] = kind.show(field);
  }

  /// A setting without a default.
  template <class Value>
  void read(std::string_view key, std::optional<Value>& field, const Kind<Value>& kind) {
    if (const Node::Entry* entry = take(key))
      read_item(*entry->value, *entry, kind, [&](Value value) { field = std::move(value); });
    if (field) effective_[key] = kind.show(*field);
  }

  /// A list. One value stands for a list of one.
  template <class Value>
  void read(std::string_view key, std::vector<Value>& field, const Kind<Value>& kind) {
    if (const Node::Entry* entry = take(key)) {
      field.clear();
      for (const NodePtr& item : items_of(*entry))
        read_item(*item, *entry, kind, [&](Value value) { field.push_back(std::move(value)); });
    } else if (field.empty()) {
      return;
    }
    json::array& shown = effective_[key].emplace_array();
    for (const Value& value : field) shown.push_back(kind.show(value));
  }

  /// Returns whether the key was there and valid.
  template <class Field, class Value>
  bool require(std::string_view key, Field& field, const Kind<Value>& kind) {
    const std::size_t errors = report_.error_count();
    if (!has(key)) error(fmt::format("\"{}\" is missing", key));
    read(key, field, kind);
    return report_.error_count() == errors;
  }

  /// A mapping from names to values, such as header fields. `kind_for` checks a name, and gives its kind.
  template <class Value, class KindFor>
  void read_pairs(std::string_view key, std::vector<std::pair<std::string, Value>>& field, KindFor kind_for) {
    each_entry(key, [&](Section& pairs, const Node::Entry& entry) {
      const Kind<Value> kind = kind_for(entry.key);
      read_item(*entry.value, entry, kind, [&](Value value) {
        pairs.show(entry.key, kind.show(value));
        field.emplace_back(entry.key, std::move(value));
      });
    });
  }
  std::optional<File> read_file(std::string_view key);

  /// A mapping whose settings all have defaults.
  void section(std::string_view key, const Reader& reader);

  /// A mapping that may be `off`, or `on` for its defaults.
  template <class Value, class Read>
  void feature(std::string_view key, std::optional<Value>& field, bool on_by_default, Read reader) {
    switched(key, on_by_default, [&](Section& inner) { reader(inner, field.emplace()); });
  }

  /// Whether the key is there and says `off`. It has then been read.
  bool take_off(std::string_view key);

  /// A list of mappings. An item that is plain text stands for `{shorthand: text}`.
  void each(std::string_view key, const Reader& reader, std::string_view shorthand = {});
  /// A mapping from names to mappings.
  void each_named(std::string_view key, const std::function<void(const std::string&, Section&)>& reader);

  /// Makes each of these keys an error if it is there.
  void refuse(std::initializer_list<std::string_view> keys, std::string_view why);
  /// For lists where leaving the key out means something that an empty list would not.
  void refuse_empty(std::initializer_list<std::string_view> keys) const;
  void ignore_keys_starting(std::string_view prefix);
  /// Overwrites what the effective configuration shows for a key.
  void show(std::string_view key, json::value value) { effective_[key] = std::move(value); }
  /// What it shows so far, or null.
  const json::value* shown(std::string_view key) const { return effective_.if_contains(key); }

  /// The key's place, or the section's if it is absent.
  Mark mark(std::string_view key = {}) const;
  void error(std::string_view key, std::string message) const {
    report_.error(mark(key), std::move(message));
  }
  void error(std::string message) const { report_.error(mark_, std::move(message)); }

 private:
  Section(const Node& node, Mark mark, Report& report);

  const Node::Entry* find(std::string_view key) const;
  const Node::Entry* take(std::string_view key);
  static std::vector<NodePtr> items_of(const Node::Entry& entry);
  void parse(const Node& value, const Node::Entry& entry, const std::function<void(std::string_view)>& use,
             Spaced spaced = Spaced::nothing) const;
  static bool is_settings(const Node& value, Spaced spaced);

  /// Calls `use` unless the item has an error.
  template <class Value, class Use>
  void read_item(const Node& item, const Node::Entry& entry, const Kind<Value>& kind, Use use) const {
    if (!kind.read_map || !is_settings(item, kind.spaced))
      return parse(item, entry, [&](std::string_view text) { use(kind.parse(text)); }, kind.spaced);
    const std::size_t errors = report_.error_count();
    read_map(item, item.mark, report_, [&](Section& inner) {
      Value value = kind.read_map(inner);
      if (report_.error_count() == errors) use(std::move(value));
    });
  }

  /// `visit` may throw std::invalid_argument about the entry's name.
  void each_entry(std::string_view key, const std::function<void(Section&, const Node::Entry&)>& visit);
  void switched(std::string_view key, bool on_by_default, const Reader& reader);
  void report_unknown_keys() const;

  const Node& node_;
  Mark mark_;
  Report& report_;
  std::vector<bool> taken_;
  std::vector<std::string_view> known_;
  json::object effective_;
};

}  // namespace ringway::config
