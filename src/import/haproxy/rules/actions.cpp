#include "import/haproxy/rules/actions.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "import/haproxy/rules/sample.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

class Action {
 public:
  Action(const Rule& rule, const Proxy& section, Original& original, Request& request)
      : rule_(rule),
        section_(section),
        request_(request),
        setting_{original, request, rule.phase, rule.action.place},
        name_(rule.action[0]),
        words_(rule.action, 1) {}

  Then run() {
    const Then then = rule_.phase >= Phase::response ? on_response() : on_request();
    if (!words_.done()) unsupported("Ringway has nothing like \"{}\" here", words_.peek());
    return then;
  }

 private:
  Then on_request() {
    if (name_ == "accept" || name_ == "allow") return Then::skip_the_rest;
    if (name_ == "reject" || name_ == "silent-drop") return Then::close;
    if (name_ == "stats" || (name_ == "use-service" && words_.take("prometheus-exporter")))
      return Then::show_stats;
    if (is_listed(name_, "deny tarpit return"))
      return reply(name_ == "deny" ? 403 : name_ == "tarpit" ? 500 : 200);
    if (name_ == "fail") return reply(503);
    if (name_ == "auth") return challenge();
    if (name_ == "redirect") return redirect();
    if (name_ == "use-server") {
      request_.server = words_.next();
      return Then::skip_the_rest;
    }
    if (name_.starts_with("track-sc")) {
      track();
    } else if (!edit_target() && !edit_fields(request_.fields) && !set_variable()) {
      refuse();
    }
    return Then::go_on;
  }

  Then on_response() {
    if (name_ == "allow") return Then::skip_the_rest;
    if (name_.starts_with("replace-") || (!edit_fields(request_.response_fields) && !set_variable()))
      refuse();
    return Then::go_on;
  }

  [[noreturn]] void refuse() const {
    if (name_.starts_with("lua.") || name_ == "use-service")
      unsupported("Ringway runs no Lua; {}", keep_haproxy);
    if (name_.starts_with("cache-")) unsupported("Ringway does not cache; {}", keep_haproxy);
    unsupported("Ringway has no such action");
  }

  Text format(bool has_groups = false) { return read_format(words_.next(), setting_, has_groups); }

  Then reply(std::uint32_t status) {
    Yaml body;
    while (!words_.done()) {
      if (words_.take("status") || words_.take("deny_status")) {
        status = words_.count();
      } else if (words_.take("content-type")) {
        set(request_.response_fields, "Content-Type", Text::literal(words_.next()));
      } else if (words_.take("string")) {
        body = words_.next();
      } else if (words_.take("lf-string")) {
        body = format().as_value();
      } else if (words_.take("hdr")) {
        const std::string& name = words_.next();
        const Text value = format();
        if (!is_hop_field(name)) request_.response_fields.add(name, value);
      } else if (is_listed(words_.peek(), "file lf-file errorfile errorfiles")) {
        unsupported("Ringway serves no files; give the text with \"string\", or {}", keep_haproxy);
      } else if (!words_.take("default-errorfiles")) {
        break;
      }
    }
    if (name_ == "tarpit")
      setting_.original.job.findings.note(setting_.place, "tarpit: Ringway refuses these requests at once");
    request_.route["respond"] = Yaml::map({{"status", status}, {"body", body}});
    return Then::answer;
  }

  Then challenge() {
    const std::string realm = words_.take("realm") ? words_.next() : section_.name;
    set(request_.response_fields, "WWW-Authenticate",
        Text::literal(fmt::format("Basic realm=\"{}\"", realm)));
    request_.route["respond"]["status"] = 401;
    return Then::answer;
  }

  Then redirect() {
    std::string kind;
    Text start;
    std::uint32_t status = 302;
    bool drops_query = false;
    bool keeps_query = false;
    bool appends_slash = false;
    while (!words_.done()) {
      const std::string& word = words_.next();
      if (is_listed(word, "location prefix scheme")) {
        kind = word;
        // Only the http-request form expands %[...].
        start = rule_.phase == Phase::redirect ? Text::literal(words_.next()) : format();
      } else if (word == "code") {
        status = words_.count();
      } else if (word == "set-cookie" || word == "clear-cookie") {
        const std::string_view more = word == "set-cookie" ? "" : " Max-Age=0;";
        request_.response_fields.add("Set-Cookie",
                                     Text::literal(fmt::format("{}; path=/;{}", words_.next(), more)));
      } else if (is_listed(word, "drop-query keep-query append-slash")) {
        (word == "drop-query" ? drops_query : word == "keep-query" ? keeps_query : appends_slash) = true;
      } else {
        unsupported("Ringway has nothing like \"{}\" here", word);
      }
    }
    if (kind.empty()) reject(setting_.place, "a redirect needs location, prefix or scheme");
    Text location = start.constant() == "/" && kind == "prefix" ? Text() : start;
    if (kind == "scheme")
      location += Text::literal("://") + fetch({"hdr", {"Host"}}, setting_).value.value_or(Text());
    if (kind != "location") {
      const Text rest = drops_query ? request_.path : request_.path + request_.query;
      location += appends_slash ? rest.where("^.*[^/]$", Text::source("0") + Text::literal("/"), rest) : rest;
    } else if (keeps_query) {
      if (text::is_one_of('?', start.constant().value_or("?")))
        unsupported("keep-query needs a plain location without a query");
      location += request_.query;
    }
    request_.route["redirect"] = Yaml::map({{"location", location.as_value()}, {"status", status}});
    return Then::answer;
  }

  void track() {
    const std::uint32_t number = to_count(name_.substr(8), setting_.place);
    const Sample key = read_sample(parse_calls(words_.next()), setting_);
    const Proxy* table = &section_;
    if (words_.take("table")) {
      const std::string& name = words_.next();
      const auto& proxies = setting_.original.proxies;
      const auto found = std::ranges::find_if(proxies, [&](const Proxy& proxy) {
        return proxy.name == name && proxy.setting("stick-table") != nullptr;
      });
      if (found == proxies.end()) unsupported("the table {} is not that of a frontend or a backend", name);
      table = &*found;
    }
    if (key.value) request_.counters.try_emplace(number, Counter{*key.value, table});
  }

  bool set_variable() {
    if (!is_listed(name_, "set-var(* set-var-fmt(* unset-var(*")) return false;
    const Call call = parse_calls(name_).front();
    if (call.arguments.size() != 1 || !is_listed(call[0], "txn.* req.* res.*"))
      unsupported("Ringway keeps nothing from one request to the next");
    if (call.name == "unset-var") {
      request_.variables.erase(call[0]);
    } else if (const auto value = call.name == "set-var"
                                      ? read_sample(parse_calls(words_.next()), setting_).value
                                      : format()) {
      // A sample that is missing leaves the variable as it was.
      const auto [known, is_new] = request_.variables.try_emplace(call[0], *value);
      const bool is_sure = call.name != "set-var" || value->constant() || value->is_never_empty();
      if (!is_new) known->second = is_sure ? *value : value->where(".+", Text::source("0"), known->second);
    }
    return true;
  }

  bool edit_target() {
    if (name_ == "set-query") {
      const Text query = format();
      request_.query = query == Text() ? query : Text::literal("?") + query;
      return true;
    }
    if (!is_listed(name_, "set-path set-pathq set-uri replace-path replace-pathq replace-uri")) return false;
    const bool with_query = !name_.ends_with("path");
    const Text old = with_query ? request_.path + request_.query : request_.path;
    const std::string pattern = name_.starts_with("set") ? "" : from_pcre(words_.next());
    const Text result = name_.starts_with("set") ? format() : old.where(pattern, format(true), old);
    if (name_.ends_with("uri")) {
      if (rule_.action.words.back().find("://") != std::string::npos)
        unsupported("Ringway sends a backend no absolute URI");
      setting_.original.job.findings.note(setting_.place,
                                          name_ +
                                              ": Ringway applies this to the path and the query, also in "
                                              "HTTP/2, where HAProxy's URI starts with the scheme");
    }
    const auto constant = result.constant();
    const std::size_t mark = constant ? std::min(constant->find('?'), constant->size()) : 0;
    if (!with_query && constant.value_or("").find('?') != std::string::npos)
      unsupported("the new path has a query; use set-pathq");
    request_.path = !with_query ? result
                    : constant  ? Text::literal(constant->substr(0, mark))
                                : result.cut("^([^?]*)");
    if (with_query)
      request_.query = constant ? Text::literal(constant->substr(mark)) : result.cut(R"((\?.*))");
    return true;
  }

  static void set(Fields& fields, const std::string& name, const Text& value) {
    fields.remove(name);
    fields.add(name, value);
  }

  bool edit_fields(Fields& fields) {
    if (!is_listed(name_, "set-header add-header del-header replace-header")) return false;
    const std::string& name = words_.next();
    if (!text::is_token(name) || is_hop_field(name)) unsupported("Ringway cannot edit {}", name);
    if (name_ == "del-header") {
      fields.remove(name);
    } else if (name_ == "add-header") {
      fields.add(name, format());
    } else if (name_ == "set-header") {
      set(fields, name, format());
    } else if (const auto old = fetch({"req.fhdr", {name, "1"}}, setting_).value) {
      if (!text::iequals(name, "Host"))
        setting_.original.job.findings.note(
            setting_.place, "replace-header: of several fields with this name, Ringway keeps the first");
      const std::string pattern = from_pcre(words_.next());
      const Text replaced = old->where(pattern, format(true), *old);
      set(fields, name,
          old->is_never_empty() || text::iequals(name, "Host") ? replaced : old->where(".", replaced, {}));
    } else {
      while (!words_.done()) words_.next();
    }
    return true;
  }

  const Rule& rule_;
  const Proxy& section_;
  Request& request_;
  const Setting setting_;
  const std::string& name_;
  Words words_;
};

}  // namespace

std::optional<std::string_view> why_harmless(const Rule& rule) {
  const std::string& name = rule.action[0];
  if (is_listed(name, "capture set-log-level do-log")) return "it is for HAProxy's logs";
  if (is_listed(name, "set-nice set-priority-* wait-for-body wait-for-handshake disable-l7-retry"))
    return "it tunes HAProxy's own process";
  if (is_listed(name, "set-header add-header del-header") &&
      is_listed(text::lower(rule.action[1]), "connection keep-alive proxy-connection upgrade") &&
      (name != "del-header" || !text::iequals(rule.action[1], "Upgrade")))
    return "Ringway writes this header itself";
  return std::nullopt;
}

Then act(const Rule& rule, const Proxy& section, Original& original, Request& request) {
  return Action(rule, section, original, request).run();
}

}  // namespace ringway::import::haproxy
