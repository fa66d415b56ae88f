#include "import/nginx/values/variables.hpp"

#include <algorithm>
#include <stdexcept>

#include <fmt/core.h>

#include "base/address.hpp"
#include "base/text.hpp"
#include "expr/pattern.hpp"
#include "import/nginx/values/tables.hpp"
#include "import/patterns.hpp"

namespace ringway::import::nginx {
namespace {

const std::map<std::string, std::string> connection_sources{
    {"remote_port", "client_port"}, {"server_addr", "server_ip"}, {"server_port", "server_port"}};
const std::map<std::string, std::string> request_sources{
    {"request_uri", "uri"},     {"request_method", "method"}, {"host", "host"},
    {"http_host", "authority"}, {"request_id", "request_id"}, {"content_type", "header:Content-Type"}};

bool is_name_letter(char letter) {
  return text::is_alnum(letter) || letter == '_';
}

// Takes the name off `rest`, which stands just after a $.
std::string_view take_name(std::string_view& rest) {
  const bool braced = rest.starts_with('{');
  const std::string_view from = rest.substr(braced ? 1 : 0);
  const bool is_group = !braced && !from.empty() && from[0] >= '1' && from[0] <= '9';
  const std::string_view name = from.substr(
      0,
      is_group ? 1 : static_cast<std::size_t>(std::ranges::find_if_not(from, is_name_letter) - from.begin()));
  rest = from.substr(name.size());
  if (braced && rest.starts_with('}')) rest.remove_prefix(1);
  return name;
}

std::vector<std::string> group_names(std::string_view pattern) {
  std::vector<std::string> names;
  for (std::size_t at = 0; (at = pattern.find("(?", at)) != std::string_view::npos; at += 2) {
    std::string_view rest = pattern.substr(at + 2);
    if (rest.starts_with('P')) rest.remove_prefix(1);
    if (rest.size() < 2 || !text::is_one_of(rest.front(), "<'")) continue;
    rest.remove_prefix(1);
    if (is_name_letter(rest.front())) names.emplace_back(take_name(rest));
  }
  return names;
}

Text header(const Directive& at, const std::string& name, bool reads_underscores) {
  if (name == "connection") give_up(at, "Ringway does not keep the client's Connection field");
  Text dashed = Text::source("header:" + field_name(name));
  if (!reads_underscores || !text::is_one_of('_', name)) return dashed;
  return Text::choice(dashed, {{{Test::Kind::is, {""}}, Text::source("header:" + name)}, {{}, dashed}});
}

// The variables that follow from the query, which a rewrite can change.
std::optional<Text> from_query(const std::string& name, const Text& args) {
  if (name == "query_string") return args;
  if (name == "is_args") return Text::choice(args, {{{Test::Kind::is, {""}}, ""}, {{}, "?"}});
  if (!name.starts_with("arg_") || name.size() == 4) return std::nullopt;
  if (args.only_source() == "raw_query")
    return Text::source("nginx_" + name.substr(0, 3) + ':' + name.substr(4));
  const std::string pattern = "(?i)(?:^|&)" + name.substr(4) + "=([^&]*)";
  return Text::choice(args, {{{Test::Kind::regex, {pattern}}, Text::group(args, pattern, 1)}});
}

}  // namespace

void Bindings::assign(const Directive& set, Text value) {
  values[text::lower(set.args[0].substr(1))] = std::move(value);
}

void Bindings::capture(const Text& subject, const std::string& matched) {
  searched = subject;
  pattern = matched;
  may_have_failed = false;
  for (const std::string& name : group_names(matched)) {
    if (const auto number = expr::Pattern(matched).group_named(name))
      values[text::lower(name)] = Text::group(subject, matched, *number);
  }
}

void Budget::spend(std::size_t amount, const Directive& on) {
  constexpr std::size_t limit = std::size_t{64} << 20;
  spent_ += amount;
  if (spent_ > limit) reject(on, "with this, the routes that the file gives are over the limit of 64 MiB");
}

Variables::Variables(const Directive& module, Budget& budget)
    : is_http_(module.name == "http"), budget_(budget) {
  declare(module);
  reject_placeholders(module);
}

void Variables::declare(const Directive& block) {
  for (const Directive& directive : block.children) {
    const std::string& name = directive.name;
    const bool is_table = directive.is_block && (name == "map" || name == "geo" || name == "split_clients");
    if (directive.args.empty() && !directive.is_block) continue;
    if (is_table || name == "set" || name == "auth_request_set") {
      if (directive.args.empty()) continue;
      const std::string& variable = is_table ? directive.args.back() : directive.args.front();
      if (!variable.starts_with('$')) reject(directive, "a variable's name starts with $");
      if (is_table) tables_[text::lower(variable.substr(1))] = &directive;
      assigned_.insert(text::lower(variable.substr(1)));
      continue;
    }
    for (const std::string& arg : directive.args) {
      for (const std::string& group : group_names(arg)) assigned_.insert(text::lower(group));
    }
    declare(directive);
  }
}

// envsubst fills in names with capitals. nginx's own may be written so too, but seldom are.
bool Variables::is_placeholder(std::string_view name, bool braced) const {
  const std::string lower = text::lower(name);
  const bool is_in_capitals =
      std::ranges::none_of(name, [](char letter) { return letter >= 'a' && letter <= 'z'; });
  const bool names_a_part = name.starts_with("arg_") || name.starts_with("cookie_") ||
                            name.starts_with("http_") || name.starts_with("upstream_http_");
  const bool is_known =
      assigned_.contains(lower) || request_sources.contains(lower) || lower == "remote_addr";
  return lower != name && (is_in_capitals || braced) && !names_a_part && !is_known;
}

void Variables::reject_placeholders(const Directive& block) const {
  for (const Directive& directive : block.children) {
    const std::string& kind = directive.name;
    for (std::string_view rest : directive.args) {
      for (text::take_until(rest, '$'); !rest.empty(); text::take_until(rest, '$')) {
        const bool braced = rest.starts_with('{');
        const std::string_view name = take_name(rest);
        const bool takes_none =
            kind == "listen" || kind == "server" || kind == "upstream" || (braced && kind == "server_name");
        // A map's own patterns name groups too.
        if (takes_none || (is_placeholder(name, braced) && kind.find(name) == std::string::npos))
          reject(directive,
                 fmt::format("this is a template that has not been rendered: it has ${}; render it first",
                             name));
      }
    }
    reject_placeholders(directive);
  }
}

Text Variables::expand(const Directive& at, std::string_view text, const Bindings& bindings) const {
  try {
    Text out;
    bool has_new_groups = false;
    while (!text.empty()) {
      const bool has_variable = text::is_one_of('$', text);
      out += std::string(text::take_until(text, '$'));
      if (!has_variable) break;
      const auto args = bindings.values.find("args");
      if (text.starts_with("is_args$args") && args != bindings.values.end() &&
          args->second.only_source() == "raw_query" && (text.size() == 12 || !is_name_letter(text[12]))) {
        text.remove_prefix(12);
        out += Text::source("query_suffix");
        continue;
      }
      const std::string name = text::lower(take_name(text));
      if (name.empty()) reject(at, "a variable's name must follow the $");
      if (has_new_groups && text::is_digit(name.front()))
        give_up(at, "in nginx, the map before this group may overwrite it; give the group a name");
      has_new_groups = has_new_groups || has_patterns(name);
      out += value_of(at, name, bindings);
    }
    budget_.spend(out.weight() / 8 + 1, at);
    return out;
  } catch (const std::length_error&) {
    evaluating_.clear();
    give_up(at, "its variables are nested too deeply, or are too large");
  } catch (const Untranslatable&) {
    evaluating_.clear();
    throw;
  }
}

void Variables::remember(const Directive& at, std::string_view text, Bindings& bindings) const {
  for (text::take_until(text, '$'); !text.empty(); text::take_until(text, '$')) {
    const std::string name = text::lower(take_name(text));
    const auto table = tables_.find(name);
    if (table == tables_.end() || bindings.values.contains(name) ||
        table->second->by_name.contains("volatile"))
      continue;
    Text value = expand(at, '$' + name, bindings);
    bindings.values[name] = std::move(value);
    remember(at, table->second->args[0], bindings);
  }
}

bool Variables::has_patterns(const std::string& name) const {
  const auto table = tables_.find(name);
  if (table == tables_.end()) return false;
  const auto key = table->second->by_name.lower_bound("~");
  return key != table->second->by_name.end() && key->first.starts_with('~');
}

Text Variables::value_of(const Directive& at, const std::string& name, const Bindings& bindings) const {
  if (const auto number = text::to_number<std::size_t>(name)) {
    if (bindings.pattern.empty()) return {};
    const Text group = Text::group(bindings.searched, bindings.pattern, *number);
    return bindings.may_have_failed
               ? Text::choice(bindings.searched, {{{Test::Kind::regex, {bindings.pattern}}, group}})
               : group;
  }
  if (const auto bound = bindings.values.find(name); bound != bindings.values.end()) return bound->second;
  if (const auto table = tables_.find(name); table != tables_.end())
    return evaluate(*table->second, bindings);
  if (assigned_.contains(name)) return {};
  if (connection_sources.contains(name)) return Text::source(connection_sources.at(name));
  if (is_http_) {
    if (request_sources.contains(name)) return Text::source(request_sources.at(name));
    if (name == "document_uri") return bindings.values.at("uri");
    if (auto part = from_query(name, bindings.values.at("args"))) return *part;
    if (name.starts_with("http_") && name.size() > 5)
      return header(at, name.substr(5), bindings.reads_underscores);
    if (name.starts_with("cookie_") && name.size() > 7) return Text::source("nginx_cookie:" + name.substr(7));
  }
  give_up(at,
          fmt::format(
              "Ringway has nothing for ${} here; if it is one of yours, import the file that defines it too",
              name));
}

Text Variables::evaluate(const Directive& table, const Bindings& bindings) const {
  constexpr std::size_t max_chain = 32;
  table.used = true;
  if (std::ranges::count(evaluating_, &table) > 0 || evaluating_.size() == max_chain)
    give_up(table, "it depends on itself, or on a chain of over 32 others");
  evaluating_.push_back(&table);
  Text subject = expand(table, table.args.size() == 2 ? table.args[0] : "$remote_addr", bindings);
  if (table.by_name.contains("hostnames") && subject.only_source() != "host" &&
      subject.only_source() != "sni") {
    const std::string dotted = R"(^(.*)\.$)";
    subject = Text::choice(subject,
                           {{{Test::Kind::regex, {dotted}}, Text::group(subject, dotted, 1)}, {{}, subject}});
  }
  std::vector<Case> cases;
  for (const auto& [test, line] : rows_of(table)) {
    const bool has_groups = test.kind == Test::Kind::regex;
    budget_.spend(has_groups ? 256 : 8 * test.texts.size(), table);
    const std::optional<bool> outcome = Condition{subject, test}.outcome();
    if (outcome == false) continue;
    Text result = line != nullptr ? line->args[0] : "";
    if (table.name == "map" && text::is_one_of('$', result.head())) {
      Bindings inner = bindings;
      if (has_groups) inner.capture(subject, test.texts.front());
      result = expand(*line, line->args[0], inner);
    }
    cases.push_back({test, std::move(result)});
    if (outcome == true) break;
  }
  evaluating_.pop_back();
  return Text::choice(subject, cases);
}

std::string read_pattern(const Directive& at, std::string_view pcre, bool ignore_case) {
  try {
    return from_pcre(without_last_lookahead(pcre), ignore_case);
  } catch (const std::invalid_argument& error) {
    give_up(at, error.what());
  }
}

std::string read_network(const Directive& at, const std::string& text) {
  const auto network = Cidr::parse(text);
  if (!network) reject(at, fmt::format("\"{}\" is not an address or a network", text));
  return network->bits == 128 ? network->network.text() : network->text();
}

std::string field_name(std::string_view variable) {
  std::string name;
  for (const char letter : variable) {
    const bool starts_word = name.empty() || name.back() == '-';
    name += letter == '_'                                   ? '-'
            : starts_word && letter >= 'a' && letter <= 'z' ? static_cast<char>(letter - 32)
                                                            : letter;
  }
  return name;
}

}  // namespace ringway::import::nginx
