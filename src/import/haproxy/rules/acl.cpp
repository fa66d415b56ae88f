#include "import/haproxy/rules/acl.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <map>
#include <set>
#include <utility>

#include "base/address.hpp"
#include "base/text.hpp"
#include "import/haproxy/rules/guards.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

using Method = Test::Method;

// In the order of Method.
constexpr std::array<std::string_view, 9> method_names{"str", "beg", "end", "sub",  "dir",
                                                       "dom", "reg", "ip",  "found"};

std::optional<Method> method_named(std::string_view name) {
  const auto* found = std::ranges::find(method_names, name);
  return found == method_names.end() ? std::nullopt
                                     : std::optional(static_cast<Method>(found - method_names.begin()));
}

std::optional<Line> predefined(const std::string& name, const Place& place) {
  const auto acl = [&](const std::string& words) {
    return Line{place, split("acl " + name + ' ' + words, ' ')};
  };
  if (name == "METH_GET") return acl("method GET HEAD");
  if (name.starts_with("METH_")) return acl("method " + name.substr(5));
  static const std::map<std::string, std::string> others{
      {"TRUE", "always_true"},
      {"FALSE", "always_false"},
      {"LOCALHOST", "src 127.0.0.0/8 ::1"},
      {"WAIT_END", "wait_end"},
      {"HTTP", "req.proto_http"},
      {"HTTP_URL_SLASH", "url_beg /"},
      {"HTTP_URL_STAR", "url *"},
      {"HTTP_URL_ABS", "url_reg ^[^/:]*://"},
      {"REQ_CONTENT", "req.len gt 0"},
      {"RDP_COOKIE", "req.rdp_cookie_cnt gt 0"},
      {"HTTP_CONTENT", "req.hdr_val(content-length) gt 0"}};
  if (name.starts_with("HTTP_") && text::is_digit(name.back())) return acl("req.ver " + name.substr(5));
  const auto found = others.find(name);
  return found == others.end() ? std::nullopt : std::optional(acl(found->second));
}

void add_networks(std::vector<std::string>& networks, std::string written) {
  if (written == "localhost") written = "127.0.0.1";
  const std::size_t slash = written.find('/');
  if (const auto mask = Ip::parse(written.substr(slash + 1));
      slash != std::string::npos && mask && mask->is_v4()) {
    std::uint32_t bits = 0;
    for (const char byte : mask->packed()) bits = bits << 8 | static_cast<unsigned char>(byte);
    if (std::countl_one(bits) == std::popcount(bits))
      written.replace(slash + 1, std::string::npos, std::to_string(std::popcount(bits)));
  }
  const auto network = Cidr::parse(written);
  if (!network) unsupported("\"{}\" is not an address or a network", written);
  networks.push_back(written);
  // HAProxy tries an IPv4 client against IPv6 networks as ::ffff:a.b.c.d.
  if (network->bits <= 80 && network->contains(Ip())) networks.emplace_back("0.0.0.0/0");
}

Test make_test(Text subject, Method method, const std::vector<std::string>& written, bool ignore_case) {
  Test test{std::move(subject), method, {}, ignore_case && method < Method::network};
  for (const std::string& pattern : written) {
    if (method == Method::network) {
      add_networks(test.patterns, std::string(text::trim(pattern)));
    } else if (method != Method::present) {
      test.patterns.push_back(method == Method::regex ? from_pcre(pattern) : pattern);
    }
  }
  return test;
}

bool number_passes(std::int64_t number, const std::vector<std::string>& words) {
  std::string comparison = "eq";
  for (const std::string& word : words) {
    if (is_listed(word, "eq ge gt le lt")) {
      comparison = word;
      continue;
    }
    const std::size_t dash = word.find_first_of(":-", word.starts_with(':') ? 0 : 1);
    const auto bound = [&](const std::string& digits, std::int64_t open) {
      const auto parsed = text::to_number<std::int64_t>(digits);
      if (!parsed && !digits.empty()) unsupported("\"{}\" is not a number", word);
      return parsed.value_or(open);
    };
    const std::int64_t low = bound(word.substr(0, dash), INT64_MIN);
    const std::int64_t high = dash == std::string::npos ? low : bound(word.substr(dash + 1), INT64_MAX);
    const bool is_within = number >= low && number <= high;
    if ((is_within && !comparison.ends_with('t')) || (comparison.starts_with('g') && number > high) ||
        (comparison.starts_with('l') && number < low))
      return true;
  }
  return false;
}

// One line of an ACL, from its criterion on.
class Criterion {
 public:
  Criterion(const Line& line, std::size_t first, const Setting& setting) : setting_(setting) {
    require_variables(line);
    Words words(line, first);
    calls_ = parse_calls(words.next());
    std::string& name = calls_.front().name;
    const std::size_t last = name.rfind('_');
    if (last != std::string::npos &&
        is_listed(name.substr(0, last), "path url base hdr req.hdr req.fhdr cook req.cook urlp ssl_fc_sni") &&
        is_listed(name.substr(last + 1), "beg end sub dir dom reg len cnt")) {
      method_ = name.substr(last + 1);
      counts_ = method_ == "cnt";
      name.erase(last);
    }
    while (words.peek().starts_with('-') && !words.take("--")) read_flag(words);
    while (!words.done() && !words.peek().empty()) patterns_.push_back(words.next());
    setting.original.spend(20 * patterns_.size(), setting.place);
  }

  Condition read() {
    const Call& first = calls_.front();
    if (auto guard = calls_.size() == 1 ? read_guard(first, patterns_, setting_) : std::nullopt)
      return *guard;
    if (calls_.size() == 1 && is_listed(first.name, "hdr req.hdr") && text::iequals(first[0], "Connection") &&
        asks_for_upgrade()) {
      calls_.front() = {"hdr", {"Upgrade"}};
      method_ = "found";
    }
    // A header that is empty has a first and a last value too.
    if (calls_.size() == 1 && method_ == "found" && is_listed(first.name, "hdr req.hdr req.fhdr") &&
        is_listed(first[1], "1 -1"))
      calls_.front().arguments.resize(1);
    const Sample sample = read_sample(calls_, setting_);
    if (counts_) return count(sample);
    if (!sample.value) return Condition(false);
    if (method_.empty())
      method_ = std::array{"str", "ip", "int", "bool"}[static_cast<std::size_t>(sample.type)];
    const auto constant = sample.value->constant();
    if (const auto number = text::to_number<std::int64_t>(constant.value_or(""));
        number && is_listed(method_, "int bool"))
      return Condition(method_ == "bool" ? *number != 0 : number_passes(*number, patterns_));
    if (method_ == "int" &&
        std::ranges::all_of(
            patterns_, [](const std::string& word) { return text::to_number<unsigned>(word).has_value(); }) &&
        sample.type == Sample::Type::number)
      method_ = "str";
    const auto method = method_named(method_);
    if (!method) unsupported("Ringway cannot match this by \"{}\"", method_);
    return ask(sample, *method);
  }

 private:
  void read_flag(Words& words) {
    const std::string& flag = words.next();
    if (flag == "-i") {
      if (!patterns_.empty()) unsupported("put -i before -f");
      ignore_case_ = true;
    } else if (flag == "-m") {
      method_ = words.next();
      has_own_method_ = true;
    } else if (flag == "-f") {
      const std::vector<std::string>& entries = setting_.original.entries(words.next(), setting_.place);
      patterns_.insert(patterns_.end(), entries.begin(), entries.end());
    } else if (flag == "-u") {
      words.next();
    } else if (flag != "-n") {
      unsupported("Ringway has nothing like the flag {}", flag);
    }
  }

  // Ringway takes Connection for itself, and shows Upgrade only where that names it.
  bool asks_for_upgrade() const {
    return is_listed(method_.empty() ? "str" : method_, "str sub") && patterns_.size() == 1 &&
           text::iequals(patterns_[0], "upgrade");
  }

  bool names_usual_methods() const {
    return !has_own_method_ && std::ranges::all_of(patterns_, [](const std::string& word) {
      return is_listed(word, "OPTIONS GET HEAD POST PUT DELETE TRACE CONNECT");
    });
  }

  Condition count(const Sample& sample) const {
    const bool for_some = number_passes(1, patterns_);
    for (std::int64_t count = 2; count <= 101 && sample.several; ++count) {
      if (number_passes(count, patterns_) != for_some)
        unsupported("Ringway can tell only whether there is one");
    }
    const Condition there = sample.value ? ask(sample, Method::present) : Condition(false);
    return Condition::any({Condition::all({there, Condition(for_some)}),
                           Condition::all({!there, Condition(number_passes(0, patterns_))})});
  }

  Condition ask(const Sample& sample, Method method) const {
    const std::string source = sample.value->only_source();
    // Ringway has a server name in lower case only, and -i does nothing for the usual methods.
    Test test =
        make_test(*sample.value, method, patterns_,
                  source == "sni" || (ignore_case_ && (source != "method" || !names_usual_methods())));
    if (sample.several) return ask_each(*sample.several, std::move(test));
    if (method == Method::present || sample.value->constant() || sample.value->is_never_empty() ||
        !test.holds(""))
      return Condition(std::move(test));
    return Condition::all({Condition(Test{test.subject, Method::present}), Condition(test)});
  }

  static Condition ask_each(const Sample::Several& several, Test test) {
    const auto is_lower = [](const std::string& pattern) { return text::lower(pattern) == pattern; };
    if (several.converted ||
        (several.lowered && !test.ignore_case && !std::ranges::all_of(test.patterns, is_lower)))
      unsupported("a request may have several of these, and Ringway cannot convert each");
    test.ignore_case = test.ignore_case || (several.lowered && test.method < Method::network);
    test.subject = several.within;
    test.of_any_item = several.before.empty();
    if (test.of_any_item || (test.patterns.empty() && test.method != Method::present))
      return Condition(std::move(test));
    const bool by_line =
        test.method >= Method::directory && test.method <= Method::regex && several.inside == R"([^\n])";
    const std::string pattern = by_line
                                    ? "(?m-s)" + test.regex()
                                    : several.before + test.regex_of_whole(several.inside) + several.after;
    const Condition matches(Test{several.within, Method::regex, {pattern}});
    return matches.test() != nullptr && matches.test()->holds("")
               ? Condition::all({Condition(Test{several.within, Method::present}), matches})
               : matches;
  }

  const Setting& setting_;
  std::vector<Call> calls_;
  std::string method_;
  bool has_own_method_ = false;
  bool counts_ = false;
  bool ignore_case_ = false;
  std::vector<std::string> patterns_;
};

Condition read_criterion(const Line& line, std::size_t first, const Setting& outer) {
  const Setting setting{outer.original, outer.request, outer.phase, line.place};
  try {
    return Criterion(line, first, setting).read();
  } catch (const std::invalid_argument& error) {
    return Condition(Special{Special::Kind::unknown, line.place, error.what()});
  }
}

bool is_or(std::string_view word) {
  return text::iequals(word, "or") || word == "||";
}

Condition take_acl(const std::string& name, Words& words, const Acls& acls, const Setting& setting) {
  if (name == "{") {
    Line anonymous{words.place(), {}};
    while (!words.take("}")) {
      if (words.done()) reject(words.place(), "a { is not closed");
      anonymous.words.push_back(words.next());
    }
    return read_criterion(anonymous, 0, setting);
  }
  const auto found = acls.find(name);
  if (found == acls.end()) {
    if (const auto line = predefined(name, words.place())) return read_criterion(*line, 2, setting);
    return Condition(Special{Special::Kind::unknown, words.place(), "there is no ACL named " + name});
  }
  std::vector<Condition> lines;
  for (const Line& line : found->second) lines.push_back(read_criterion(line, 2, setting));
  return Condition::any(lines);
}

}  // namespace

Condition read_condition(const Rule& rule, const Setting& setting) {
  std::vector<Condition> all;
  for (const Line& line : rule.conditions) {
    std::vector<Condition> alternatives;
    std::vector<Condition> terms;
    bool negated = false;
    for (Words words(line, 1); !words.done();) {
      std::string word = words.next();
      if (is_or(word)) {
        alternatives.push_back(Condition::all(std::exchange(terms, {})));
        continue;
      }
      for (; word.starts_with('!'); word.erase(0, 1)) negated = !negated;
      if (word.empty()) continue;
      const Condition term = take_acl(word, words, setting.original.acls[rule.scope], setting);
      terms.push_back(std::exchange(negated, false) ? !term : term);
    }
    if (!terms.empty()) alternatives.push_back(Condition::all(terms));
    all.push_back(line[0] == "if" ? Condition::any(alternatives) : !Condition::any(alternatives));
  }
  return Condition::all(all);
}

void check_acl_names(const Rule& rule, Original& original) {
  for (const Line& line : rule.conditions) {
    original.spend(20 * line.words.size(), line.place);
    bool is_anonymous = false;
    for (std::size_t i = 1; i < line.words.size(); ++i) {
      const std::string name = line[i].substr(std::min(line[i].find_first_not_of('!'), line[i].size()));
      if (is_anonymous || name == "{") {
        is_anonymous = line[i] != "}";
      } else if (!name.empty() && !is_or(name) && !original.acls[rule.scope].contains(name) &&
                 !predefined(name, line.place)) {
        reject(line.place, fmt::format("there is no ACL named \"{}\" in this section", name));
      }
    }
  }
}

bool is_map(const Call& call) {
  return call.name == "map" || (call.name.starts_with("map_") && method_named(call.name.substr(4)));
}

std::vector<std::pair<Test, std::string>> map_cases(const Text& key, const Call& call,
                                                    const Setting& setting) {
  const Method method = call.name == "map" ? Method::exact : method_named(call.name.substr(4)).value();
  auto pairs = read_map(call, setting);
  // For prefixes and networks the longest counts, and otherwise the first.
  std::ranges::stable_sort(pairs, std::greater(), [&](const auto& pair) -> std::size_t {
    if (method == Method::network)
      return static_cast<std::size_t>(Cidr::parse(pair.first).value_or(Cidr()).bits);
    return method == Method::prefix ? pair.first.size() : 0;
  });
  std::vector<std::pair<Test, std::string>> cases;
  std::map<std::string, std::size_t> by_result;
  std::set<std::string> seen;
  for (const auto& [pattern, result] : pairs) {
    if (!seen.insert(pattern).second) continue;
    const std::size_t at =
        method == Method::exact ? by_result.emplace(result, cases.size()).first->second : cases.size();
    if (at == cases.size()) {
      cases.emplace_back(make_test(key, method, {pattern}, false), result);
    } else {
      cases[at].first.patterns.push_back(pattern);
    }
  }
  return cases;
}

}  // namespace ringway::import::haproxy
