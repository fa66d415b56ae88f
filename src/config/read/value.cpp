#include "config/read/value.hpp"

#include <algorithm>

#include <boost/json/parse.hpp>

namespace ringway::config {
namespace {

using expr::Template;
using expr::Value;

// Throws std::invalid_argument if the template's own text does not suit its place.
using TemplateCheck = void (*)(const Template&);

bool own_text_has(const Template& format, bool (*is_wrong)(char)) {
  return std::ranges::any_of(format.parts, [&](const Template::Part& part) {
    const auto* text = std::get_if<std::string>(&part);
    return text != nullptr && std::ranges::any_of(*text, is_wrong);
  });
}

void check_key(const Template& format) {
  if (format.parts.empty()) throw std::invalid_argument("is empty, so no request would have a key");
}

void check_field(const Template& format) {
  if (own_text_has(format, text::is_control)) throw std::invalid_argument("a header's value is one line");
  if (const std::string text = format.text(); text != text::trim(text))
    throw std::invalid_argument("a header's value has no blanks at its ends");
}

// The text that it starts with, or "/" if it starts with a place.
std::string_view checked_url_start(const Template& format) {
  if (own_text_has(format, [](char letter) { return letter <= ' ' || letter > '~' || letter == '\\'; }))
    throw std::invalid_argument("percent-encode blanks, backslashes and non-ASCII letters in a URL");
  if (format.parts.empty()) return "";
  const auto* text = std::get_if<std::string>(format.parts.data());
  return text != nullptr ? std::string_view(*text) : "/";
}

void check_target(const Template& format) {
  if (!checked_url_start(format).starts_with('/'))
    throw std::invalid_argument("a target starts with /; to send the client elsewhere, use \"redirect\"");
  if (own_text_has(format, [](char letter) { return letter == '#'; }))
    throw std::invalid_argument("a target has no fragment; write %23 for a #");
}

void check_location(const Template& format) {
  std::string_view start = checked_url_start(format);
  const bool has_scheme = text::is_token(start.substr(0, start.find(':')));
  if (has_scheme) start.remove_prefix(std::min(start.find(':'), start.size()));
  if (!start.starts_with(has_scheme ? "://" : "/"))
    throw std::invalid_argument("a location starts with /, or with a scheme such as https://");
  const bool has_host = has_scheme || start.starts_with("//");
  const std::string_view host = has_host ? start.substr(has_scheme ? 3 : 2) : "host";
  if (host.empty() ? format.parts.size() == 1 : text::is_one_of(host.front(), "/?#:"))
    throw std::invalid_argument("a host must follow the //");
}

Kind<expr::Joined> joined() {
  return {expr::parse_joined,
          [](const expr::Joined& sources) { return literal(joined_text(sources)); },
          {},
          Spaced::source};
}

Kind<Template> template_text(const expr::Pattern* pattern, TemplateCheck check) {
  return {[=](std::string_view text) {
            Template parsed = Template::parse(text, pattern);
            check(parsed);
            return parsed;
          },
          [](const Template& format) { return literal(format.text()); }};
}

Value read_value(Section& section, TemplateCheck check) {
  if (has_cases(section)) return read_cases(section);
  Value value;
  section.read("lower", value.lower, as::boolean());
  if (section.has("template")) {
    section.read("template", value.format, template_text(nullptr, check));
    section.refuse({"from", "regex", "format"}, "a template names its own sources");
    return value;
  }
  if (!section.has("from")) section.error(R"(a value needs "from" or "template")");
  section.refuse_empty({"from"});
  section.read("from", value.from, joined());
  section.read("regex", value.regex, as::pattern());
  if (value.regex) {
    section.read("format", value.format, template_text(&*value.regex, check));
  } else if (section.has("regex")) {
    section.ignore_keys_starting("format");
  } else {
    section.refuse({"format"}, R"(there is no "regex"; "template" joins sources and text)");
  }
  return value;
}

bool is_only_sources(const Value& value) {
  return !value.regex && !value.format && !value.lower && !value.cases;
}

Kind<Value> key_choice() {
  return {[](std::string_view text) { return Value::of(expr::parse_joined(text)); },
          [](const Value& value) {
            return is_only_sources(value) && value.from.size() == 1 ? literal(value.text()) : show_map(value);
          },
          [](Section& section) { return read_value(section, check_key); }, Spaced::source};
}

Kind<Value> literal_or_map(TemplateCheck check) {
  return {[=](std::string_view text) {
            Value value = Value::literal(std::string(text));
            check(*value.format);
            return value;
          },
          [](const Value& value) { return value.constant() ? literal(*value.constant()) : show_map(value); },
          [=](Section& section) { return read_value(section, check); }};
}

Kind<Value> url(TemplateCheck check) {
  Kind<Value> kind = literal_or_map(check);
  kind.read_map = [=](Section& section) {
    Value value = read_value(section, check);
    section.read("verbatim", value.verbatim, as::boolean());
    return value;
  };
  return kind;
}

}  // namespace

json::value show_map(const Value& value) {
  // Each level of the file's nesting can be two here.
  json::parse_options options;
  options.max_depth = 256;
  json::object shown =
      value.cases ? json::parse(value.cases->written, {}, options).as_object() : json::object();
  json::array from;
  for (const expr::Joined& sources : value.from) from.push_back(literal(joined_text(sources)));
  if (!from.empty()) shown["from"] = from.size() == 1 ? from[0] : json::value(from);
  if (value.regex) shown["regex"] = literal(value.regex->text());
  if (value.format) shown[value.regex ? "format" : "template"] = literal(value.format->text());
  if (value.lower) shown["lower"] = true;
  if (value.verbatim) shown["verbatim"] = true;
  return shown;
}

void read_key(Section& section, KeyRule& rule) {
  section.refuse_empty({"key"});
  KeyRule written = rule;
  section.read("key", written, key_choice());
  // `{from: [a, b]}` is the rule `[a, b]`, and is compared and hashed as that.
  rule.clear();
  for (const Value& value : written) {
    if (!is_only_sources(value)) {
      rule.push_back(value);
      continue;
    }
    for (const expr::Joined& sources : value.from) rule.push_back(Value::of(sources));
  }
  if (!rule.empty()) show_key(section, rule);
}

void show_key(Section& section, const KeyRule& rule) {
  json::array shown;
  for (const Value& choice : rule) shown.push_back(key_choice().show(choice));
  section.show("key", std::move(shown));
}

namespace as {

Kind<expr::Pattern> pattern() {
  return {[](std::string_view text) { return expr::Pattern(text); },
          [](const expr::Pattern& pattern) { return literal(pattern.text()); }};
}

Kind<Value> source() {
  return key_choice();
}

Kind<Value> body() {
  return literal_or_map([](const Template&) {});
}

Kind<Value> field() {
  Kind<Value> kind = literal_or_map(check_field);
  kind.parse = [](std::string_view text) { return Value::literal(field_value().parse(text)); };
  return kind;
}

Kind<Value> target() {
  return url(check_target);
}

Kind<Value> location() {
  return url(check_location);
}

}  // namespace as
}  // namespace ringway::config
