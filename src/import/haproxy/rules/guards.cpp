#include "import/haproxy/rules/guards.hpp"

#include <algorithm>
#include <array>

#include <openssl/evp.h>

#include "base/formats.hpp"
#include "base/text.hpp"
#include "expr/pattern.hpp"

namespace ringway::import::haproxy {
namespace {

// Ringway takes no password in the clear.
std::string salted_hash(const User& user) {
  const std::string input = user.password + user.name;
  std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  if (EVP_Digest(input.data(), input.size(), digest.data(), &size, EVP_sha1(), nullptr) != 1)
    unsupported("this OpenSSL cannot hash an insecure-password; give a hash with \"password\"");
  std::vector<unsigned char> bytes(digest.begin(), digest.begin() + size);
  bytes.insert(bytes.end(), user.name.begin(), user.name.end());
  std::vector<unsigned char> encoded(bytes.size() * 2);
  const int length = EVP_EncodeBlock(encoded.data(), bytes.data(), static_cast<int>(bytes.size()));
  return "{SSHA}" + std::string(encoded.begin(), encoded.begin() + length);
}

Condition login(const Call& call, const std::vector<std::string>& groups, const Setting& setting) {
  const auto list = setting.original.userlists.find(call[0]);
  if (list == setting.original.userlists.end())
    reject(setting.place, fmt::format("there is no userlist named \"{}\"", call[0]));
  if (setting.request.fields.find("Authorization") != nullptr)
    unsupported("it reads Authorization, which an earlier rule has edited");
  Yaml users;
  for (const User& user : list->second) {
    setting.original.spend(list->second.size() + 100, setting.place);
    const bool is_member =
        std::ranges::any_of(groups, [&](const std::string& group) { return user.groups.contains(group); });
    if (!user.password.empty() && (call.name == "http_auth" || is_member))
      users[user.name] = user.is_hashed ? user.password : salted_hash(user);
  }
  if (users.empty()) return Condition(false);
  return Condition(Special{Special::Kind::login, setting.place,
                           "a login can be asked for only by \"http-request auth\", of those who lack it",
                           users});
}

// The argument of a counter that the table stores, as in http_req_rate(10s).
std::optional<std::string> stored(const Proxy& table, std::string_view counter) {
  const Line* line = table.setting("stick-table");
  for (std::size_t i = 1; line != nullptr && i < line->words.size(); ++i) {
    if ((*line)[i - 1] != "store") continue;
    for (const Call& call : parse_calls((*line)[i])) {
      if (call.name == counter) return call[0];
    }
  }
  return std::nullopt;
}

const Counter* counter_for(std::string_view prefix, const Call& call, const Request& request) {
  if (prefix == "src") {
    for (const auto& [number, counter] : request.counters) {
      const Proxy* own = request.backend != nullptr ? request.backend : request.frontend;
      if (counter.key.only_source() == "client_ip" &&
          (call[0].empty() ? counter.table == own : counter.table->name == call[0]))
        return &counter;
    }
    unsupported("no rule before this one counts these requests by src in that table");
  }
  const auto found = request.counters.find(
      text::to_number<std::uint32_t>(prefix == "sc" ? call[0] : std::string(prefix.substr(2))).value_or(0));
  if (found == request.counters.end()) return nullptr;
  if (const std::string table = call[prefix == "sc" ? 1 : 0];
      !table.empty() && table != found->second.table->name)
    unsupported("it reads another table than the one that counts");
  return &found->second;
}

Condition over_limit(std::string_view prefix, std::string_view what, const Call& call,
                     const std::vector<std::string>& words, const Setting& setting) {
  const Counter* counter = counter_for(prefix, call, setting.request);
  const auto period = counter != nullptr ? stored(*counter->table, what) : std::nullopt;
  if (!period) return Condition(false);
  const bool is_bound = words.size() == 2 && is_listed(words[0], "gt ge");
  const std::uint32_t bound = is_bound ? text::to_number<std::uint32_t>(words[1]).value_or(0) : 0;
  const std::uint32_t most = bound > 0 && words[0] == "ge" ? bound - 1 : bound;
  if (most == 0) unsupported("a limit must be written as gt or ge, and admit somebody");

  Special limit{Special::Kind::connections, setting.place,
                "a limit can only refuse, and only the requests that it counts", most, counter->key};
  if (what == "conn_cur") {
    if (counter->key.only_source() != "client_ip")
      unsupported("Ringway counts connections only by the client's address");
    return Condition(std::move(limit));
  }
  if (!setting.request.entrance->http) return Condition(false);
  const std::string rate = fmt::format("{}/{}", most, duration_text(to_time(*period, setting.place)));
  limit.kind = Special::Kind::request_rate;
  limit.settings = Yaml::map({{"name", counter->table->name + ' ' + rate}});
  if (counter->key.only_source() != "client_ip") {
    limit.settings["key"] = counter->key.as_subject();
    limit.settings["on_missing_key"] = "skip";
  }
  limit.settings["rate"] = rate;
  return Condition(std::move(limit));
}

}  // namespace

std::optional<Condition> read_guard(const Call& call, const std::vector<std::string>& words,
                                    const Setting& setting) {
  if (is_listed(call.name, "http_auth http_auth_group")) return login(call, words, setting);
  static const expr::Pattern counted("^(sc[012]?|src)_(http_req_rate|conn_cur)$");
  std::array<std::string_view, 3> parts;
  if (!counted.search(call.name, parts)) return std::nullopt;
  return over_limit(parts[1], parts[2], call, words, setting);
}

std::optional<Guard> find_guard(const Rule& rule, const Condition& condition, const Request& request) {
  const bool is_login = rule.action[0] == "auth";
  if (is_login ? request.route.find("auth") != nullptr
               : !is_listed(rule.action[0], "deny tarpit reject silent-drop"))
    return std::nullopt;
  std::vector<Condition> others = condition.conjuncts();
  const auto found = std::ranges::find_if(others, [&](const Condition& part) {
    const Condition asked = is_login ? !part : part;
    const Special* special = asked.special();
    return special != nullptr && special->kind != Special::Kind::unknown &&
           (special->kind == Special::Kind::login) == is_login;
  });
  if (found == others.end()) return std::nullopt;
  const Condition question = is_login ? !*found : *found;
  others.erase(found);
  const Condition scope = Condition::all(others);

  // Ringway counts only the requests that it limits, so the scope must take all of a key's requests or none.
  bool fits = true;
  scope.for_each_leaf([&](const Condition& leaf) {
    fits = fits && leaf.test() != nullptr && (is_login || leaf.test()->subject == question.special()->key);
  });
  return fits ? std::optional(Guard{question, scope}) : std::nullopt;
}

void add_guard(const Rule& rule, const Proxy& section, const Special& question, Original& original,
               Request& request) {
  const Line& action = rule.action;
  if (question.kind == Special::Kind::login) {
    request.route["auth"] =
        Yaml::map({{"realm", action[1] == "realm" ? action[2] : section.name}, {"users", question.settings}});
    return;
  }
  if (question.kind == Special::Kind::connections) {
    const std::uint32_t most = to_count(question.settings.text(), action.place);
    request.connections_per_client =
        request.connections_per_client == 0 ? most : std::min(most, request.connections_per_client);
    return;
  }
  const auto named = std::ranges::find_if(
      action.words, [](const std::string& word) { return is_listed(word, "status deny_status"); });
  std::uint32_t status = action[0] == "deny" ? 403 : action[0] == "tarpit" ? 500 : 429;
  if (named != action.words.end())
    status = Words(action, static_cast<std::size_t>(named - action.words.begin()) + 1).count();
  Yaml& limit = request.route["rate_limit"].add(question.settings);
  limit.origin = action.place;
  if (status != 429) limit["status"] = status;
  original.job.findings.note(action.place,
                             fmt::format("{}: Ringway answers {} and gives the allowance back evenly, and it "
                                         "does not count the requests that it refuses",
                                         rule.name, status));
}

}  // namespace ringway::import::haproxy
