#include "import/nginx/values/tables.hpp"

#include <algorithm>
#include <map>
#include <ranges>

#include "base/address.hpp"
#include "base/text.hpp"
#include "expr/pattern.hpp"
#include "import/nginx/values/variables.hpp"
#include "import/patterns.hpp"

namespace ringway::import::nginx {
namespace {

using Kind = Test::Kind;

const Directive& with_result(const Directive& line) {
  if (line.args.size() != 1 || line.is_block) reject(line, "a line of this table is a key and a value");
  return line;
}

// Whole keys come first, then the longest *.name, the longest name.*, and then patterns in order.
std::vector<Row> map_rows(const Directive& map) {
  std::vector<Row> rows;
  std::map<std::string, std::size_t> row_by_result;
  std::multimap<std::pair<bool, std::ptrdiff_t>, Row> wildcards;
  std::vector<Row> patterns;
  const Directive* otherwise = nullptr;
  bool has_hostnames = false;
  for (const Directive& line : map.children) {
    has_hostnames = has_hostnames || (line.name == "hostnames" && line.args.empty());
    if (line.args.empty() && (line.name == "hostnames" || line.name == "volatile")) continue;
    const std::string& key = with_result(line).name;
    if (key == "default") {
      otherwise = &line;
    } else if (key.starts_with('~')) {
      const bool any_case = key.starts_with("~*");
      patterns.push_back(
          {{Kind::regex, {read_pattern(line, key.substr(any_case ? 2 : 1), any_case)}}, &line});
    } else if (const std::string pattern = has_hostnames ? wildcard_pattern(key) : ""; !pattern.empty()) {
      wildcards.insert(
          {{key.ends_with('*'), -std::ranges::count(key, '.')}, {{Kind::regex, {pattern}}, &line}});
    } else {
      const auto [known, is_new] = row_by_result.emplace(line.args[0], rows.size());
      if (is_new) rows.push_back({{Kind::is_in_any_case}, &line});
      rows[known->second].test.texts.push_back(text::lower(key.substr(key.starts_with('\\') ? 1 : 0)));
    }
  }
  for (const auto& wildcard : wildcards) rows.push_back(wildcard.second);
  // nginx tries no pattern on empty text.
  const auto takes_nothing = [](const Row& row) { return expr::Pattern(row.test.texts.front()).search(""); };
  if (std::ranges::any_of(patterns, takes_nothing)) rows.push_back({{Kind::is, {""}}, otherwise});
  rows.insert(rows.end(), patterns.begin(), patterns.end());
  rows.push_back({{}, otherwise});
  return rows;
}

// The narrowest network wins, and of equal ones the last.
std::vector<Row> geo_rows(const Directive& geo) {
  std::multimap<int, std::pair<std::string, const Directive*>, std::greater<>> by_bits;
  const Directive* otherwise = nullptr;
  for (const Directive& line : std::ranges::reverse_view(geo.children)) {
    if (line.name == "ranges" || line.name == "delete" || line.name.starts_with("proxy"))
      give_up(line, "only networks and a default can be translated");
    if (with_result(line).name == "default") {
      otherwise = otherwise != nullptr ? otherwise : &line;
    } else {
      const std::string network = read_network(line, line.name);
      by_bits.insert({Cidr::parse(network)->bits, {network, &line}});
    }
  }
  std::vector<Row> rows;
  for (const auto& entry : by_bits) {
    const auto& [network, line] = entry.second;
    if (rows.empty() || rows.back().line->args != line->args) rows.push_back({{Kind::in_networks}, line});
    rows.back().test.texts.push_back(network);
  }
  rows.push_back({{}, otherwise});
  return rows;
}

std::vector<Row> split_rows(const Directive& split) {
  std::vector<Row> rows;
  for (const Directive& line : split.children) {
    std::string_view share = with_result(line).name;
    if (share == "*") {
      rows.push_back({{}, &line});
      return rows;
    }
    const auto percent = text::to_number<double>(text::take_until(share, '%'), std::chars_format::fixed);
    if (!line.name.ends_with('%') || !share.empty() || !percent || !(*percent > 0 && *percent <= 100))
      reject(line, "a share is a percentage or *");
    rows.push_back({{Kind::split, {line.name}}, &line});
  }
  rows.push_back({{}, nullptr});
  return rows;
}

}  // namespace

std::vector<Row> rows_of(const Directive& table) {
  if (table.name == "map") return map_rows(table);
  return table.name == "geo" ? geo_rows(table) : split_rows(table);
}

std::string wildcard_pattern(std::string_view name) {
  if (name.starts_with("*.")) return "(?i)." + pattern_for(name.substr(1)) + '$';
  if (name.starts_with('.')) return "(?i)(?:^|\\.)" + pattern_for(name.substr(1)) + '$';
  return name.ends_with(".*") ? "(?i)^" + pattern_for(name.substr(0, name.size() - 1)) + '.' : "";
}

}  // namespace ringway::import::nginx
