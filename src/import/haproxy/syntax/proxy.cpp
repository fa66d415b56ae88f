// The lines of a frontend, backend, listen or defaults section.
#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "import/haproxy/syntax/original.hpp"

namespace ringway::import::haproxy {
namespace {

using Side = Problem::Side;

struct Remark {
  std::string_view directives;
  std::string_view options;
  std::string_view why;
  Side side = Side::both;

  bool covers(const Line& line) const {
    return line[0] == "option" ? is_listed(line[1], options) : is_listed(line[0], directives);
  }
};

constexpr std::array harmless{
    Remark{"log log-* error-log-format capture declare email-alert unique-id-format",
           "httplog httpslog tcplog dontlog* logasap log-* contstats socket-stats",
           "it is for HAProxy's logs; see `access_log` in the manual"},
    Remark{"http-reuse max-keep-alive-queue",
           "http-server-close httpclose forceclose http-keep-alive http-pretend-keepalive prefer-last-server "
           "idle-close-on-response http-tunnel",
           "Ringway keeps and reuses connections by itself"},
    Remark{"backlog bind-process clitcpka-* srvtcpka-* fullconn grace description id guid "
           "load-server-state-from-file "
           "server-state-file-name",
           "tcpka clitcpka srvtcpka splice-* tcp-smart-* nolinger http-no-delay http-buffer-request "
           "http-ignore-probes "
           "independent-streams independant-streams disable-h2-upgrade",
           "it tunes HAProxy's own process"},
    Remark{"errorfiles http-error", "", "errors keep their status, and get Ringway's own text"}};

constexpr std::array foreign{
    Remark{"errorloc*", "", "Ringway does not redirect on its own errors"},
    Remark{"use-fcgi-app", "",
           "Ringway does not speak FastCGI; keep HAProxy behind Ringway for these requests", Side::back},
    Remark{"external-check", "external-check ldap-check spop-check", "Ringway has no such check", Side::back},
    Remark{"source dispatch force-persist ignore-persist persist dynamic-cookie-key http-send-name-header "
           "appsession",
           "persist transparent http_proxy", "Ringway has nothing like it", Side::back},
    Remark{"rate-limit monitor-net", "", "Ringway has nothing like it", Side::front},
    Remark{"", "accept-invalid-* accept-unsafe-*", "Ringway refuses malformed HTTP"},
    Remark{"req* rsp*", "", "HAProxy 2.1 removed it; write it as an http-request or http-response rule"}};

constexpr std::string_view kept_settings =
    "mode balance hash-type hash-balance-factor cookie retries retry-on maxconn default_backend monitor-uri "
    "unique-id-header stick-table";
constexpr std::string_view check_options =
    "httpchk tcp-check ssl-hello-chk mysql-check pgsql-check redis-check smtpchk";

// What releases before 2.1 had other words for.
Line modernised(Line line) {
  const auto replace_first = [&](std::initializer_list<std::string> words) {
    line.words.insert(line.words.erase(line.words.begin()), words);
  };
  if (line[0] == "contimeout") replace_first({"timeout", "connect"});
  if (line[0] == "clitimeout") replace_first({"timeout", "client"});
  if (line[0] == "srvtimeout") replace_first({"timeout", "server"});
  if (line[0] == "redispatch") replace_first({"option", "redispatch"});
  if (line[0] == "block") replace_first({"http-request", "deny"});
  if ((line[0] == "reqadd" || line[0] == "rspadd") && text::is_one_of(':', line[1])) {
    std::string_view value = line[1];
    const std::string name(text::take_until(value, ':'));
    std::string format;
    for (const char letter : text::trim(value)) format.append(letter == '%' ? 2 : 1, letter);
    line.words[1] = format;
    replace_first({line[0] == "reqadd" ? "reqadd" : "http-response", "add-header", name});
  }
  return line;
}

class ProxyReader {
 public:
  ProxyReader(Original& original, Proxy& proxy, const Line& line)
      : original_(original), proxy_(proxy), line_(modernised(line)), word_(line_[0]) {}

  void read() {
    for (const Remark& remark : harmless) {
      if (remark.covers(line_)) return drop(remark.why);
    }
    if (word_ == "stats") return read_stats();
    try {
      if (word_ != "acl") require_variables(line_);
      if (!read_rule() && !read_setting() && !read_list()) refuse();
    } catch (const std::invalid_argument& error) {
      const bool of_servers = is_listed(word_, "server server-template default-server");
      report(error.what(), of_servers ? Side::back : word_ == "bind" ? Side::front : Side::both);
    }
  }

 private:
  void drop(std::string_view why) const {
    original_.job.findings.harmless(line_.place, fmt::format("{}: {}", line_.name(), why));
  }
  void report(std::string_view why, Side side) {
    proxy_.problems.push_back({line_.place, fmt::format("{}: {}", line_.name(), why), side});
  }
  void keep(const std::string& key) { proxy_.settings[key] = std::make_shared<Line>(line_); }
  const std::string& argument(std::size_t index) const { return Words(line_, index).next(); }

  void refuse() {
    const auto* known =
        std::ranges::find_if(foreign, [&](const Remark& remark) { return remark.covers(line_); });
    if (known != foreign.end()) return report(known->why, known->side);
    report("Ringway does not know this directive", Side::both);
  }

  void read_stats() {
    if (line_[1] == "uri" || proxy_.setting("stats") == nullptr) keep("stats");
    drop("Ringway's dashboard and metrics are on its admin port");
  }

  bool read_rule() {
    constexpr std::array<std::pair<std::string_view, Phase>, 3> stages{
        {{"connection", Phase::connection}, {"session", Phase::session}, {"content", Phase::content}}};
    for (const auto& [stage, phase] : stages) {
      if (word_ == "tcp-request" && line_[1] == stage) return add_rule(phase, 2);
    }
    if (word_ == "http-request") return add_rule(Phase::request, 1);
    if (word_ == "reqadd") return add_rule(Phase::added, 1);
    if (word_ == "http-response") return add_rule(Phase::response, 1);
    if (word_ == "http-after-response") return add_rule(Phase::after_response, 1);
    if (word_ == "redirect") return add_rule(Phase::redirect, 0);
    if (word_ == "use_backend") return add_rule(Phase::use_backend, 0);
    if (word_ == "use-server") return add_rule(Phase::use_server, 0);
    return word_ == "monitor" && add_rule(Phase::monitor, 1);
  }

  bool add_rule(Phase phase, std::size_t first) {
    argument(first);
    const auto start = line_.words.begin() + static_cast<std::ptrdiff_t>(first);
    const auto end = std::find_if(start + 1, line_.words.end(),
                                  [](const std::string& word) { return is_listed(word, "if unless"); });
    Rule rule{phase, {line_.place, {start, end}}, line_.name(), {}, proxy_.scope};
    if (end != line_.words.end()) rule.conditions.push_back({line_.place, {end, line_.words.end()}});
    proxy_.rules.push_back(std::make_shared<Rule>(std::move(rule)));
    return true;
  }

  bool read_setting() {
    if (word_ == "no" && line_[1] == "option") {
      proxy_.settings.erase("option " + argument(2));
    } else if (word_ == "no" && line_[1] == "log") {
      drop("Ringway logs no requests unless `access_log` is set");
    } else if ((word_ == "option" && is_listed(line_[1], "redispatch allbackups forwardfor abortonclose")) ||
               (word_ == "compression" && is_listed(line_[1], "algo type offload minsize-res"))) {
      keep(line_.name());
    } else if (word_ == "timeout") {
      to_time(argument(2), line_.place);
      if (!is_listed(line_[1], "connect client server tunnel queue check http-request"))
        drop("Ringway has no such timeout, and needs none");
      keep(line_.name());
    } else if (word_ == "compression" && line_[1].ends_with("-req")) {
      drop("it does nothing without \"compression direction\"");
    } else if (word_ == "mode" && !is_listed(argument(1), "http tcp")) {
      unsupported("Ringway has no mode {}", line_[1]);
    } else if (word_ == "enabled") {
      proxy_.settings.erase("disabled");
    } else if (word_ == "disabled") {
      keep(word_);
    } else if (is_listed(word_, kept_settings)) {
      argument(1);
      keep(word_);
    } else if (word_ == "errorfile") {
      read_error_file();
    } else if (line_.name() == "tcp-request inspect-delay") {
      drop("Ringway waits for a ClientHello where a route needs one");
    } else if (word_ == "filter" && is_listed(line_[1], "compression cache trace")) {
      drop("it does nothing by itself");
    } else {
      return false;
    }
    return true;
  }

  // The file is a whole response, which some use to answer with another status.
  void read_error_file() {
    const std::string file = original_.path(argument(2));
    if (original_.job.files.exists(file)) {
      const std::string response = original_.job.files.read(file, line_.place);
      if (!response.starts_with("HTTP/") || response.compare(response.find(' ') + 1, 3, line_[1]) != 0)
        unsupported("the file answers with another status; write a route with `respond`");
    }
    drop("errors keep their status, and get Ringway's own text");
  }

  bool read_list() {
    if (word_ == "acl") {
      argument(2);
      original_.acls[proxy_.scope][line_[1]].push_back(line_);
    } else if (word_ == "bind") {
      argument(1);
      if (!proxy_.is_front) reject(line_.place, "bind belongs in a frontend or a listen section");
      proxy_.binds.push_back(line_);
    } else if (is_listed(word_, "server server-template default-server")) {
      read_server(original_, proxy_, line_);
    } else if (word_ == "stick") {
      proxy_.sticking.push_back(line_);
    } else if (word_ == "option" && is_listed(line_[1], check_options)) {
      forget_inherited_checks();
      keep("check");
    } else if (word_ == "http-check" || word_ == "tcp-check") {
      forget_inherited_checks();
      proxy_.check_rules.push_back(std::make_shared<Line>(line_));
    } else {
      return false;
    }
    return true;
  }

  void forget_inherited_checks() {
    const auto& rules = proxy_.check_rules;
    if (!rules.empty() &&
        (rules.front()->place.file != proxy_.place.file || rules.front()->place < proxy_.place))
      proxy_.check_rules.clear();
  }

  Original& original_;
  Proxy& proxy_;
  const Line line_;
  const std::string& word_;
};

Line target_test(const Line& origin, const std::string& method, const std::string& target) {
  return {origin.place, {"if", "{", "pathq", "-m", method, "--", target, "}"}};
}

}  // namespace

void read_proxy_line(Original& original, Proxy& proxy, const Line& line) {
  ProxyReader(original, proxy, line).read();
}

void finish_proxy(Proxy& proxy) {
  const auto add = [&](Phase phase, const Line& line, const std::string& action, const Line& test) {
    proxy.rules.push_back(
        std::make_shared<Rule>(Rule{phase, {line.place, {action}}, line.name(), {test}, proxy.scope}));
  };
  const Line* monitor = proxy.setting("monitor-uri");
  for (auto& rule : proxy.rules) {
    if (rule->phase != Phase::monitor) continue;
    Rule narrowed = *rule;
    narrowed.conditions.push_back(monitor != nullptr ? target_test(*monitor, "str", (*monitor)[1])
                                                     : Line{rule->action.place, {"if", "FALSE"}});
    rule = std::make_shared<Rule>(std::move(narrowed));
  }
  if (!proxy.is_http()) return;
  if (monitor != nullptr)
    add(Phase::monitor, *monitor, "return", target_test(*monitor, "str", (*monitor)[1]));
  if (const Line* stats = proxy.setting("stats"))
    add(Phase::stats, *stats, "stats",
        target_test(*stats, "beg", (*stats)[1] == "uri" ? (*stats)[2] : "/haproxy?stats"));
}

}  // namespace ringway::import::haproxy
