#include "config/section.hpp"

#include <algorithm>
#include <array>

namespace ringway::config {
namespace {

// In a list of keys, `header: X-User` is a mapping to YAML and text to its writer.
std::string spaced_key(const Node& node) {
  if (node.entries.size() != 1 || node.entries[0].value->kind != Node::Kind::scalar) {
    throw std::invalid_argument("expected a source such as header:X-User, or a list of them");
  }
  return node.entries[0].key + ':' + node.entries[0].value->text;
}

std::string text_of(const Node& node, Spaced spaced) {
  if (node.kind == Node::Kind::null) throw std::invalid_argument("has no value");
  if (node.kind == Node::Kind::list) throw std::invalid_argument("expected one value, not a list");
  if (node.kind == Node::Kind::map && spaced == Spaced::nothing)
    throw std::invalid_argument("expected a value, not a mapping");
  std::string text = expand_variables(node.kind == Node::Kind::map ? spaced_key(node) : node.text);
  if (!text::is_utf8(text)) throw std::invalid_argument("is not UTF-8; save the file as UTF-8");
  return text;
}

// What to write, where somebody has given one value in place of a mapping.
std::string settings_advice(std::string_view key, std::string_view value) {
  constexpr auto likeliest =
      std::to_array<std::pair<std::string_view, std::string_view>>({{"access_log", "path"},
                                                                    {"admin", "listen"},
                                                                    {"auth", "basic"},
                                                                    {"compress", "algorithms"},
                                                                    {"dns", "servers"},
                                                                    {"ejection", "failures"},
                                                                    {"health_check", "path"},
                                                                    {"hedge", "after"},
                                                                    {"hot_keys", "share"},
                                                                    {"log", "level"},
                                                                    {"match", "path_prefix"},
                                                                    {"moves", "warm"},
                                                                    {"queue", "timeout"},
                                                                    {"redirect", "location"},
                                                                    {"replicate", "copies"},
                                                                    {"respond", "status"},
                                                                    {"retry", "attempts"},
                                                                    {"sticky_cookie", "name"},
                                                                    {"timeouts", "response"}});
  const auto found = std::ranges::find_if(likeliest, [&](const auto& entry) { return entry.first == key; });
  if (found == likeliest.end()) return fmt::format("takes settings, as in {}: {{NAME: VALUE}}", key);
  const std::string_view quote = value.find_first_of("{}[],#") != std::string_view::npos ? "'" : "";
  return fmt::format("takes settings, as in {0}: {{{1}: {3}{2}{3}}}", key, found->second,
                     value.substr(0, 100), quote);
}

}  // namespace

Section::Section(const Node& node, Mark mark, Report& report)
    : node_(node), mark_(mark), report_(report), taken_(node.entries.size()) {}

json::object Section::read_map(const Node& node, Mark mark, Report& report, const Reader& reader) {
  if (node.kind != Node::Kind::map && node.kind != Node::Kind::null) {
    report.error(node.mark, "expected a mapping of settings, each as \"name: value\"");
    return {};
  }
  Section section(node, mark, report);
  reader(section);
  section.report_unknown_keys();
  return std::move(section.effective_);
}

const Node::Entry* Section::find(std::string_view key) const {
  const auto found = std::ranges::find(node_.entries, key, &Node::Entry::key);
  return found == node_.entries.end() ? nullptr : &*found;
}

const Node::Entry* Section::take(std::string_view key) {
  known_.push_back(key);
  const Node::Entry* entry = find(key);
  if (entry != nullptr) taken_[entry - node_.entries.data()] = true;
  return entry;
}

std::vector<NodePtr> Section::items_of(const Node::Entry& entry) {
  return entry.value->kind == Node::Kind::list ? entry.value->items : std::vector{entry.value};
}

void Section::parse(const Node& value, const Node::Entry& entry,
                    const std::function<void(std::string_view)>& use, Spaced spaced) const {
  try {
    use(text_of(value, spaced));
  } catch (const std::invalid_argument& error) {
    // An empty value is marked at whatever follows it.
    report_.error(value.kind == Node::Kind::null ? entry.mark : value.mark, entry.key + ": " + error.what());
  }
}

bool Section::is_settings(const Node& value, Spaced spaced) {
  if (value.kind != Node::Kind::map) return false;
  if (spaced == Spaced::nothing || value.entries.size() != 1) return true;
  constexpr std::array<std::string_view, 8> settings{"from",  "template", "regex", "format",
                                                     "lower", "of",       "cases", "join"};
  return std::ranges::count(settings, value.entries[0].key) > 0;
}

void Section::each_entry(std::string_view key,
                         const std::function<void(Section&, const Node::Entry&)>& visit) {
  section(key, [&](Section& pairs) {
    pairs.ignore_keys_starting("");
    for (const Node::Entry& entry : pairs.node_.entries) {
      try {
        visit(pairs, entry);
      } catch (const std::invalid_argument& error) {
        report_.error(entry.mark, entry.key + ": " + error.what());
      }
    }
  });
}

std::optional<File> Section::read_file(std::string_view key) {
  std::optional<std::string> path;
  read(key, path, as::name());
  if (!path) return std::nullopt;
  File file{report_.resolve(*path), report_.place(mark(key))};
  show(key, literal(file.path));
  if (report_.on_file) report_.on_file(file.path);
  return file;
}

void Section::section(std::string_view key, const Reader& reader) {
  const Node::Entry* entry = take(key);
  if (entry != nullptr && entry->value->kind == Node::Kind::scalar)
    return error(key, fmt::format("{}: {}", key, settings_advice(key, entry->value->text)));
  const Node empty;
  json::object inner = read_map(entry != nullptr ? *entry->value : empty, mark(key), report_, reader);
  if (!inner.empty()) effective_[key] = std::move(inner);
}

void Section::switched(std::string_view key, bool on_by_default, const Reader& reader) {
  const Node::Entry* entry = take(key);
  const Node empty;
  const Node* settings = entry != nullptr ? entry->value.get() : &empty;
  bool on = entry != nullptr || on_by_default;
  if (settings->kind == Node::Kind::scalar) {
    on = false;
    parse(*settings, *entry, [&](std::string_view text) {
      try {
        on = as::boolean().parse(text);
      } catch (const std::invalid_argument&) {
        throw std::invalid_argument(settings_advice(key, text) + ", or \"off\"");
      }
    });
    settings = &empty;
  }
  if (on) {
    effective_[key] = read_map(*settings, mark(key), report_, reader);
  } else if (entry != nullptr) {
    effective_[key] = "off";
  }
}

bool Section::take_off(std::string_view key) {
  const Node::Entry* entry = find(key);
  if (entry == nullptr || entry->value->kind != Node::Kind::scalar) return false;
  try {
    if (as::boolean().parse(text_of(*entry->value, Spaced::nothing))) return false;
  } catch (const std::invalid_argument&) {
    return false;  // whoever reads it reports what is wrong
  }
  take(key);
  effective_[key] = "off";
  return true;
}

void Section::each(std::string_view key, const Reader& reader, std::string_view shorthand) {
  const Node::Entry* entry = take(key);
  if (entry == nullptr || entry->value->kind == Node::Kind::null) return;
  json::array shown;
  for (const NodePtr& item : items_of(*entry)) {
    const bool is_short = item->kind == Node::Kind::scalar && !shorthand.empty();
    const Node wrapped{.kind = Node::Kind::map, .entries = {{std::string(shorthand), item->mark, item}}};
    shown.emplace_back(read_map(is_short ? wrapped : *item, item->mark, report_, reader));
  }
  effective_[key] = std::move(shown);
}

void Section::each_named(std::string_view key,
                         const std::function<void(const std::string&, Section&)>& reader) {
  section(key, [&](Section& named) {
    named.ignore_keys_starting("");
    for (const Node::Entry& entry : named.node_.entries) {
      named.show(entry.key, read_map(*entry.value, entry.mark, report_,
                                     [&](Section& inner) { reader(entry.key, inner); }));
    }
  });
}

void Section::refuse(std::initializer_list<std::string_view> keys, std::string_view why) {
  for (const std::string_view key : keys) {
    if (take(key) != nullptr) error(key, fmt::format("\"{}\" cannot apply: {}", key, why));
  }
}

void Section::refuse_empty(std::initializer_list<std::string_view> keys) const {
  for (const std::string_view key : keys) {
    const Node::Entry* entry = find(key);
    if (entry != nullptr && items_of(*entry).empty()) error(key, fmt::format("{}: the list is empty", key));
  }
}

void Section::ignore_keys_starting(std::string_view prefix) {
  for (std::size_t i = 0; i < taken_.size(); ++i)
    taken_[i] = taken_[i] || node_.entries[i].key.starts_with(prefix);
}

Mark Section::mark(std::string_view key) const {
  const Node::Entry* entry = find(key);
  return entry != nullptr ? entry->mark : mark_;
}

void Section::report_unknown_keys() const {
  for (std::size_t i = 0; i < taken_.size(); ++i) {
    const Node::Entry& entry = node_.entries[i];
    if (!taken_[i])
      report_.error(entry.mark,
                    fmt::format("unknown key \"{}\"{}", entry.key, suggestion(entry.key, known_)));
  }
}

}  // namespace ringway::config
