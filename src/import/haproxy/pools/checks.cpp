// A backend's health checks, and what follows from them.
#include <algorithm>
#include <set>
#include <utility>

#include "base/text.hpp"
#include "expr/pattern.hpp"
#include "import/haproxy/pools/draft_pool.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

std::string hexadecimal(std::string_view bytes) {
  std::string digits;
  for (const char byte : bytes) digits += fmt::format("{:02x}", static_cast<unsigned char>(byte));
  return digits;
}

// As a list of statuses and ranges.
Yaml statuses_where(const std::function<bool(int)>& passes) {
  std::vector<Yaml> ranges;
  for (int first = 200; first < 600; ++first) {
    if (!passes(first)) continue;
    int last = first;
    while (last < 599 && passes(last + 1)) ++last;
    ranges.push_back(first == last ? Yaml(first) : Yaml(fmt::format("{}-{}", first, last)));
    first = last;
  }
  if (ranges.empty()) unsupported("no status would pass");
  return Yaml::one_or_list(ranges);
}

class Check {
 public:
  Check(DraftPool& pool, const std::vector<const Server*>& servers)
      : pool_(pool), servers_(servers), first_(*servers.front()) {}

  Yaml write() {
    const Line* option = pool_.backend.setting("check");
    // Rules for TCP checks count even without the option.
    kind_ = option != nullptr ? (*option)[1] : "tcp-check";
    pool_.attempt(servers_.back()->place, "check", [&] { read_servers(); });
    if (option != nullptr) pool_.attempt(option->place, option->name(), [&] { read_option(*option); });
    for (const auto& rule : pool_.backend.check_rules) {
      if (kind_ == ((*rule)[0] == "http-check" ? "httpchk" : "tcp-check")) {
        pool_.attempt(rule->place, rule->name(), [&] { read_rule(*rule); });
      } else {
        pool_.drop(rule->place, rule->name() + ": the servers are checked in another way");
      }
    }
    pool_.attempt(first_.place, "check", [&] { write_transport(); });
    write_times();
    return std::move(check_);
  }

 private:
  std::string shared(std::string_view option) const { return DraftPool::shared(servers_, option); }

  void read_servers() {
    // With a port of their own, checks are in the clear and without the PROXY protocol unless told.
    const bool is_apart =
        std::ranges::any_of(servers_, [](const Server* server) { return server->has("port"); });
    const auto has_same_port = [&](const Server* server) {
      return server->text("port") == first_.text("port");
    };
    if (is_apart && std::ranges::all_of(servers_, has_same_port)) check_["port"] = first_.count("port", 0);
    if (is_apart &&
        !std::ranges::all_of(servers_, [](const Server* server) { return server->has("port"); }) &&
        (first_.has("ssl") || pool_.settings.find("send_proxy_protocol") != nullptr))
      unsupported("only some servers have a port for checks, so HAProxy speaks to them in two ways");
    tls_ = !shared("check-ssl").empty() || (first_.has("ssl") && !is_apart && shared("no-check-ssl").empty());
    proxy_protocol_ = !shared("check-send-proxy").empty() || !is_apart;
    http2_ = shared("check-proto") == "h2" || shared("check-alpn") == "h2" ||
             (!is_apart && first_.text("proto") == "h2");
  }

  void step(std::string_view kind, const std::string& text) {
    check_["steps"].add(Yaml::map({{std::string(kind), text}}));
  }
  void send(const std::string& bytes) {
    const bool is_text = std::ranges::all_of(bytes, [](char letter) {
      return (letter >= ' ' && letter <= '~') || text::is_one_of(letter, "\r\n\t");
    });
    is_text ? step("send", bytes) : step("send_hex", hexadecimal(bytes));
  }

  void read_option(const Line& line) {
    using namespace std::string_literals;
    const std::string user = line[2] == "user" ? line[3] : "";
    if (user.size() > 200) unsupported("the user's name is over the limit of 200 bytes");
    if (kind_ == "httpchk") {
      read_request_line(line);
    } else if (kind_ == "ssl-hello-chk") {
      if (first_.has("ssl")) unsupported("it cannot go with ssl");
      hello_ = true;
    } else if (kind_ == "redis-check") {
      send("*1\r\n$4\r\nPING\r\n");
      step("expect", R"(\+PONG\r\n)");
    } else if (kind_ == "smtpchk") {
      step("expect", R"((?m)^2\d\d )");
      send(line[3].empty() ? "HELO localhost\r\n" : line[2] + ' ' + line[3] + "\r\n");
      step("expect", R"((?m)^2\d\d )");
      send("QUIT\r\n");
    } else if (kind_ == "pgsql-check") {
      // A start-up message, which the server answers by asking for a login.
      const std::string body = "\0\3\0\0user\0"s + user + "\0\0"s;
      send("\0\0\0"s + static_cast<char>(body.size() + 4) + body);
      step("expect", "^R");
    } else if (kind_ == "mysql-check") {
      // After its four bytes of length and sequence, a packet that starts with 0xFF is an error.
      const std::string no_error = R"(^....[^\xff])";
      step("expect", no_error);
      if (user.empty()) return;
      const std::string login = "\0\x82\0\0\0\x80\0\1\x21"s + std::string(23, '\0') + user + "\0\0"s;
      send(static_cast<char>(login.size()) + "\0\0\1"s + login + "\1\0\0\0\1"s);
      step("expect", no_error);
    }
  }

  void read_request_line(const Line& line) {
    check_["path"] = line[3].empty() ? (line[2].empty() ? "/" : line[2]) : line[3];
    set_method(line[3].empty() ? "OPTIONS" : line[2]);
    // Before 2.2, headers had to be hidden behind the version.
    for (std::string_view rest = line[4]; !rest.empty();) {
      std::string_view field = text::take_until(rest, '\n');
      if (field.ends_with('\r')) field.remove_suffix(1);
      if (!text::is_one_of(':', field)) continue;
      const std::string name(text::take_until(field, ':'));
      set_header(name, std::string(text::trim(field)));
    }
    if (line[4].ends_with(':') && !line[5].empty())
      unsupported("write a backslash before the space in the header");
    if (!line[4].empty() && !text::is_one_of(':', line[4]) && !line[5].empty())
      unsupported("words follow the version");
  }

  void set_method(const std::string& method) { check_["method"] = method == "GET" ? Yaml() : Yaml(method); }

  void set_header(const std::string& name, const std::string& value) {
    if (text::is_one_of('%', value)) unsupported("a check's header is plain text in Ringway");
    if (text::iequals(name, "Host")) {
      check_["host"] = value;
    } else if (!is_hop_field(name)) {
      check_["headers"][name] = value;
    }
  }

  void read_rule(const Line& line) {
    Words words(line, 2);
    if (line[1] == "comment") return;
    if (line[1] == "send-state")
      return pool_.drop(line.place, "http-check send-state: Ringway does not tell a server its state");
    if (line[1] == "disable-on-404")
      return pool_.note(
          line.place,
          "http-check disable-on-404: a 404 takes the server down, so its sticky sessions move too");
    if (line[1] == "connect") return read_connect(words);
    if (line[1] == "expect") {
      read_expectation(words);
    } else if (line[1] == "send" && kind_ == "httpchk") {
      read_request(words);
    } else if (line[1] == "send") {
      send(words.next());
    } else if (line[1] == "send-binary") {
      step("send_hex", words.next());
    } else {
      unsupported("Ringway's checks have nothing like it");
    }
    has_talked_ = true;
    if (words.take("comment")) words.next();
    if (!words.done()) unsupported("Ringway's checks have nothing like \"{}\"", words.peek());
  }

  void read_connect(Words& words) {
    if (std::exchange(has_talked_, true)) unsupported("a check makes only one connection in Ringway");
    // Without any of these words, the rule does as the server line says.
    if (!words.take("default") && !words.done()) tls_ = proxy_protocol_ = false;
    while (!words.done()) {
      const std::string& word = words.next();
      if (word == "port") {
        check_["port"] = words.count();
      } else if (word == "ssl" || word == "send-proxy") {
        (word == "ssl" ? tls_ : proxy_protocol_) = true;
      } else if (is_listed(word, "alpn proto comment sni")) {
        http2_ = (words.next() == "h2" && word != "comment") || http2_;
      } else if (word != "linger") {
        unsupported("Ringway's checks have nothing like \"{}\"", word);
      }
    }
  }

  void read_request(Words& words) {
    if (std::exchange(has_sent_, true)) unsupported("a check sends only one request in Ringway");
    while (is_listed(words.peek(), "meth uri ver hdr")) {
      const std::string& word = words.next();
      const std::string& value = words.next();
      if (word == "meth") set_method(value);
      if (word == "uri") check_["path"] = value;
      if (word == "hdr") set_header(value, words.next());
    }
  }

  void read_expectation(Words& words) {
    if (words.take("comment")) words.next();
    const bool negated = words.take("!");
    const std::string& kind = words.next();
    const std::string& pattern = words.next();
    if (kind_ == "httpchk" && is_listed(kind, "status rstatus"))
      return expect_status(kind, pattern, negated, words.place());
    if (negated) unsupported("a check can only wait for text in Ringway, not for its absence");
    if (kind_ == "httpchk" && (kind == "string" || (kind == "rstring" && pattern_for(pattern) == pattern)) &&
        check_.find("body_contains") == nullptr) {
      check_["body_contains"] = pattern;
      if (check_.find("statuses") == nullptr) check_["statuses"] = "200-599";
    } else if (kind_ != "httpchk" && is_listed(kind, "string rstring")) {
      step("expect", kind == "string" ? pattern_for(pattern) : from_pcre(pattern));
    } else if (kind_ != "httpchk" && kind == "binary") {
      std::string escaped;
      for (std::size_t i = 0; i < pattern.size(); i += 2) escaped += "\\x" + pattern.substr(i, 2);
      step("expect", escaped);
    } else {
      unsupported("an HTTP check can ask for statuses and one plain text, and a TCP check for patterns");
    }
  }

  void expect_status(const std::string& kind, const std::string& pattern, bool negated, const Place& place) {
    const std::optional<expr::Pattern> regex =
        kind == "rstatus" ? std::optional(expr::Pattern(from_pcre(pattern))) : std::nullopt;
    std::vector<std::pair<std::uint32_t, std::uint32_t>> ranges;
    for (const std::string& range : regex ? std::vector<std::string>() : split(pattern, ','))
      ranges.emplace_back(to_count(range.substr(0, range.find('-')), place),
                          to_count(range.substr(range.find('-') + 1), place));
    pool_.original.spend(400 * (ranges.size() + pattern.size() + 100), place);
    for (std::uint32_t status = 200; status < 600; ++status) {
      const auto holds = [&](const auto& range) { return status >= range.first && status <= range.second; };
      if ((regex ? regex->search(std::to_string(status)) : std::ranges::any_of(ranges, holds)) == negated)
        failing_.insert(static_cast<int>(status));
    }
    check_["statuses"] = statuses_where([&](int status) { return !failing_.contains(status); });
  }

  void write_transport() {
    const bool has_tls = first_.has("ssl");
    if (has_tls && !tls_) check_["tls"] = false;
    if (hello_) check_["tls"]["verify"] = false;
    if (tls_ && !has_tls) {
      Yaml tls = client_tls(pool_, servers_);
      if (!shared("check-sni").empty()) tls["server_name"] = shared("check-sni");
      check_["tls"] = tls.empty() ? Yaml(true) : tls;
    }
    const bool sends_proxy = pool_.settings.find("send_proxy_protocol") != nullptr;
    if (sends_proxy && !proxy_protocol_) check_["send_proxy_protocol"] = Yaml::word("off");
    if (!sends_proxy && first_.has("check-send-proxy")) check_["send_proxy_protocol"] = "v1";
    if (kind_ == "httpchk" && http2_ != (pool_.settings.find("protocol") != nullptr) &&
        (http2_ || check_.find("port") != nullptr))
      check_["protocol"] = http2_ ? "http2" : "http1";
  }

  void write_times() {
    for (const Server* server : servers_) {
      const auto differs = [&](std::string_view option) {
        return server->text(option) != first_.text(option);
      };
      if (differs("inter") || differs("rise") || differs("fall"))
        pool_.note(server->place,
                   "check: a pool has one inter, rise and fall in Ringway, those of its first server");
    }
    const Duration interval = std::max<Duration>(first_.time("inter").value_or(2s), 10ms);
    if (interval != 2s) check_["interval"] = interval;
    // Ringway has one time for connecting and for the answer.
    const Duration timeout =
        std::max(pool_.backend.timeout("check").value_or(interval),
                 std::min(interval, pool_.backend.timeout("connect").value_or(interval)));
    if (timeout != 1s) check_["timeout"] = timeout;
    if (first_.count("rise", 2) != 2) check_["rise"] = first_.count("rise", 2);
    if (first_.count("fall", 3) != 3) check_["fall"] = first_.count("fall", 3);
  }

  DraftPool& pool_;
  const std::vector<const Server*>& servers_;
  const Server& first_;
  std::string kind_;
  Yaml check_;
  std::set<int> failing_;  // statuses
  bool tls_ = false;
  bool hello_ = false;
  bool proxy_protocol_ = false;
  bool http2_ = false;
  bool has_talked_ = false;
  bool has_sent_ = false;
};

void write_reactions(DraftPool& pool, const std::vector<const Server*>& servers) {
  const auto shared = [&](std::string_view option) { return DraftPool::shared(servers, option); };
  const auto some_have = [&](std::string_view option) {
    return std::ranges::any_of(servers, [&](const Server* server) { return server->has(option); });
  };
  Yaml& closes = pool.settings["close_when"];
  if (some_have("on-marked-down")) closes.add("down");
  if (some_have("on-marked-up")) closes.add("relieved");
  if (shared("observe").empty() || shared("observe") == "none") return;
  pool.note(servers.front()->place,
            "observe: Ringway ejects a server after error-limit failures, until its checks pass or ten "
            "seconds are over");
  pool.settings["ejection"] = Yaml::map({{"failures", servers.front()->count("error-limit", 10)}});
  if (shared("observe") == "layer7")
    pool.settings["ejection"]["statuses"] = Yaml::list({500, "502-504", "506-599"});
}

}  // namespace

void write_checks(DraftPool& pool) {
  std::vector<const Server*> servers = pool.enabled_servers();
  std::erase_if(servers, [](const Server* server) { return !server->has("check"); });
  pool.settings["health_check"] = servers.empty() ? Yaml::word("off") : Check(pool, servers).write();
  pool.settings["ejection"] = Yaml::word("off");
  if (!servers.empty())
    return pool.attempt(servers.back()->place, "server", [&] { write_reactions(pool, servers); });
  if (const Line* option = pool.backend.setting("check"))
    pool.drop(option->place, option->name() + ": no server of " + pool.backend.name + " has \"check\"");
}

}  // namespace ringway::import::haproxy
