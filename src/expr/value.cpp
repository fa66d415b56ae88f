#include "expr/value.hpp"

#include <algorithm>
#include <array>
#include <deque>

#include "base/text.hpp"
#include "expr/cases.hpp"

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
    case Kind::nginx_uri:
      return Origin::nginx_uri;
    case Kind::query_suffix:
      return Origin::query_suffix;
    case Kind::nginx_arg:
      return Origin::parameter;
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
    for (const auto& [origin, start, size, verbatim] : *whole.pieces_) {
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
  std::string_view text() const { return text_; }
  void keep_verbatim_from(std::size_t start) {
    if (pieces_ == nullptr) return;
    for (Piece& piece : *pieces_) piece.verbatim = piece.verbatim || piece.start >= start;
  }
  void lower_from(std::size_t start) {
    for (std::size_t i = start; i < text_.size(); ++i) text_[i] = text::lower(text_[i]);
  }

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

// What a pattern found, for the templates within its case.
struct Found {
  const Output& searched;
  Groups groups;
};

// Room for the text that cases ask about. Each level of nesting has its own, and reuses it.
class Scratch {
 public:
  struct Room {
    std::string text;
    Pieces pieces;
    std::array<std::string_view, Pattern::max_group + 1> groups;
  };

  Scratch() {
    if (rooms.size() == depth) rooms.emplace_back();
    room_ = &rooms[depth++];
  }
  Scratch(const Scratch&) = delete;
  ~Scratch() { --depth; }

  Room* operator->() const { return room_; }

 private:
  static inline thread_local std::deque<Room> rooms;
  static inline thread_local std::size_t depth = 0;

  Room* room_;
};

bool add_value(Output& out, const Value& value, const Subject& subject, const Found& outer);

bool add_case(Output& out, const Cases& cases, const Subject& subject, const Found& outer) {
  const Scratch scratch;
  Output searched(scratch->text, out.wants_pieces() ? &scratch->pieces : nullptr);
  searched.truncate(0);
  if (cases.subject) add_value(searched, *cases.subject, subject, outer);
  const std::size_t start = out.size();
  for (const auto& [criterion, then] : cases.cases) {
    const std::size_t count =
        criterion.regex ? std::min(criterion.regex->group_count(), Pattern::max_group) + 1 : 0;
    const auto groups = std::span(scratch->groups).first(count);
    if (!criterion.holds(searched.text(), groups)) continue;
    const Found found = criterion.regex ? Found{searched, groups} : outer;
    for (const auto& part : then) {
      if (const auto* format = std::get_if<Template>(&part)) {
        fill(out, *format, subject, found.searched, found.groups);
      } else {
        add_value(out, std::get<Value>(part), subject, found);
      }
    }
    break;
  }
  return out.size() > start;
}

bool add_value(Output& out, const Value& value, const Subject& subject, const Found& outer) {
  const std::size_t start = out.size();
  bool present = false;
  if (value.cases) {
    present = add_case(out, *value.cases, subject, outer);
  } else if (value.regex) {
    present = add_match(out, value, subject);
  } else {
    present =
        value.format ? fill(out, *value.format, subject, out, {}) : add_first_present(out, value, subject);
  }
  if (!present) out.truncate(start);
  if (value.lower) out.lower_from(start);
  if (value.verbatim) out.keep_verbatim_from(start);
  return present;
}

void add_sources(std::vector<Source>& all, const Template& format) {
  for (const Template::Part& part : format.parts) {
    if (const auto* source = std::get_if<Source>(&part)) all.push_back(*source);
  }
}

void add_sources(std::vector<Source>& all, const Value& value) {
  for (const Joined& joined : value.from) all.insert(all.end(), joined.begin(), joined.end());
  if (value.format) add_sources(all, *value.format);
  if (!value.cases) return;
  if (value.cases->subject) add_sources(all, *value.cases->subject);
  for (const Case& one : value.cases->cases) {
    for (const auto& part : one.then) std::visit([&](const auto& inner) { add_sources(all, inner); }, part);
  }
}

}  // namespace

Value Value::literal(std::string text) {
  Value value{.format = Template()};
  if (!text.empty()) value.format->parts.emplace_back(std::move(text));
  return value;
}

bool Value::append(std::string& out, const Subject& subject, Pieces* pieces) const {
  Output output(out, pieces);
  return add_value(output, *this, subject, {output, {}});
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
  add_sources(all, *this);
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
  if (cases) out = cases->written;
  return lower ? out + " in lower case" : out;
}

bool Value::operator==(const Value& other) const {
  const bool same_cases = cases && other.cases
                              ? cases->subject == other.cases->subject && cases->cases == other.cases->cases
                              : cases == other.cases;
  return same_cases && from == other.from && regex == other.regex && format == other.format &&
         lower == other.lower && verbatim == other.verbatim;
}

}  // namespace ringway::expr
