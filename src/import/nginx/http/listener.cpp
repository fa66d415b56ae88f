#include "import/nginx/http/listener.hpp"

#include <algorithm>
#include <map>

#include "base/text.hpp"
#include "import/nginx/http/site.hpp"
#include "import/nginx/limits.hpp"
#include "import/nginx/values/tables.hpp"

namespace ringway::import::nginx {
namespace {

using Kind = Test::Kind;

struct Choice {
  const Scope* server;
  Test test;
  const Directive* line = nullptr;  // of a pattern that is still in PCRE's syntax
};

// Whole names come first, then the longest *.name, the longest name.*, and then patterns in order.
class ServerNames {
 public:
  explicit ServerNames(const Socket& socket) : main_(&socket.main()) {
    for (const Scope& server : socket.servers) {
      const auto lines = server.block().all("server_name");
      if (lines.empty()) add(server, nullptr, "");
      for (const Directive* line : lines) {
        for (const std::string& name : line->args) add(server, line, name);
      }
    }
  }

  std::vector<Choice> in_order() const {
    std::vector<Choice> choices = odd_;
    std::map<const Scope*, std::size_t> places;
    std::multimap<std::ptrdiff_t, Choice> contested;
    for (const auto& [name, server] : names_) {
      if (name.starts_with('*') && has_rival_below(name, server)) {
        contested.insert({-std::ranges::count(name, '.'), {server, {Kind::names, {name}}}});
      } else {
        const auto [place, is_new] = places.emplace(server, choices.size());
        if (is_new) choices.push_back({server, {Kind::names}});
        choices[place->second].test.texts.push_back(name);
      }
    }
    for (const auto& entry : contested) choices.push_back(entry.second);
    for (const auto& entry : open_ended_) choices.push_back(entry.second);
    choices.insert(choices.end(), patterns_.begin(), patterns_.end());
    // The default server needs its names only to keep them from another's wildcard.
    const auto is_main = [&](const Choice& choice) {
      return choice.server == main_ && choice.line == nullptr;
    };
    const auto is_wide = [&](const auto& entry) {
      return entry.first.starts_with('*') && entry.second != main_;
    };
    if (patterns_.empty() && open_ended_.empty() && std::ranges::none_of(names_, is_wide))
      std::erase_if(choices, is_main);
    choices.push_back({main_, {}});
    return choices;
  }

 private:
  void add(const Scope& server, const Directive* line, const std::string& written) {
    const std::string name = text::lower(written);
    if (name.starts_with('~'))
      return patterns_.push_back({&server, {Kind::regex, {written.substr(1)}}, line});
    if (name.starts_with('.')) {
      add(server, line, name.substr(1));
      return add(server, line, '*' + name);
    }
    if (!seen_.emplace(reversed(name), &server).second) return;  // the first server keeps it
    if (name.ends_with(".*")) {
      open_ended_.insert(
          {-std::ranges::count(name, '.'), {&server, {Kind::regex, {wildcard_pattern(name)}}}});
      return;
    }
    if (name == "$hostname") give_up(*line, "write the name out, since Ringway may run on another machine");
    const std::string bare = name.starts_with('[') ? name.substr(1, name.size() - 2) : name;
    const bool is_usual = !name.ends_with('.') &&
                          (Ip::parse(bare) || is_host_name(name.substr(name.starts_with("*.") ? 2 : 0)));
    if (is_usual) {
      names_.emplace_back(name, &server);
    } else {
      odd_.push_back({&server, {Kind::is, {name}}});
    }
  }

  static std::string reversed(std::string_view name) { return {name.rbegin(), name.rend()}; }

  bool has_rival_below(const std::string& wildcard, const Scope* server) const {
    const std::string domain = reversed(wildcard.substr(1));
    for (auto other = seen_.lower_bound(domain); other != seen_.end() && other->first.starts_with(domain);
         ++other) {
      if (other->second != server) return true;
    }
    return false;
  }

  const Scope* main_;
  std::map<std::string, const Scope*> seen_;  // by the name backwards
  std::vector<std::pair<std::string, const Scope*>> names_;
  std::multimap<std::ptrdiff_t, Choice> open_ended_;
  std::vector<Choice> patterns_;
  std::vector<Choice> odd_;  // such as the empty name
};

// nginx reads the head before it knows the server, so the default one counts.
bool keeps_underscores(const Scope& main) {
  return main.flag("underscores_in_headers", false) || !main.flag("ignore_invalid_headers", true);
}

Bindings request_bindings(const Port& port, const Scope& server) {
  Bindings bindings = connection_bindings(port);
  const auto names = server.block().all("server_name");
  std::string name = names.empty() ? "" : names.front()->args.front();
  if (name.starts_with('.')) name.erase(0, 1);
  const bool ssl = port.widest().ssl;
  bindings.values.insert(
      {{"uri", Text::source("nginx_uri")},
       {"args", Text::source("raw_query")},
       {"scheme", ssl ? "https" : "http"},
       {"https", ssl ? "on" : ""},
       {"server_name", text::lower(name)},
       {"server_port", port.widest().address.port != 0 ? std::to_string(port.widest().address.port) : ""}});
  bindings.reads_underscores = keeps_underscores(port.widest().main());
  return bindings;
}

void follow_server(Site& site, Way& way) {
  if (site.port.widest().ssl && way.scope.flag("ssl_reject_handshake", false)) {
    site.module.note(*way.scope.find("ssl_reject_handshake"), "Ringway makes the handshake, and then closes");
    return fail(site, way, 444);
  }
  site.module.survey.check(way.scope, Survey::Phase::arrival);
  try {
    if (site.port.widest().ssl) check_error_pages(way, {495, 496, 497});
  } catch (const Untranslatable& failure) {
    site.module.report(failure);  // those connections fail in the handshake, so no route has to refuse them
  }
  run_script(site, way);
}

// The default server gets the handshakes whose name no other server has.
void close_unknown_names(Site& site, const Socket& socket, const std::vector<Choice>& choices) {
  const Text sni = Text::source("sni");
  Conditions unknown = site.port.conditions_for(socket);
  std::vector<std::string> whole;
  for (const auto& [server, test, line] : choices) {
    if (server->flag("ssl_reject_handshake", false)) continue;
    for (const std::string& name : test.texts) {
      const std::string pattern = line != nullptr            ? read_pattern(*line, name, true)
                                  : test.kind == Kind::regex ? name
                                                             : wildcard_pattern(name);
      if (pattern.empty() && !name.empty()) whole.push_back(name);
      if (!pattern.empty()) unknown.push_back(Condition::unless({{sni, {Kind::regex, {pattern}}}}));
    }
  }
  if (!whole.empty()) unknown.push_back(Condition::unless({{sni, {Kind::is, whole}}}));
  site.routes.branch({socket.main(), {}}, unknown, [&](Way& way) { fail(site, way, 444); });
}

void follow_socket(Site& site, const Socket& socket) {
  const Text host = Text::source("host");
  std::vector<Choice> choices = ServerNames(socket).in_order();
  if (socket.ssl && socket.main().flag("ssl_reject_handshake", false))
    close_unknown_names(site, socket, choices);
  for (Choice& choice : choices) {
    Way way{*choice.server, request_bindings(site.port, *choice.server)};
    Conditions conditions = site.port.conditions_for(socket);
    try {
      // Capitals in a pattern make nginx ignore case.
      const auto has_capitals = [](const std::string& pattern) { return pattern != text::lower(pattern); };
      if (choice.line != nullptr)
        choice.test.texts[0] =
            read_pattern(*choice.line, choice.test.texts[0], has_capitals(choice.test.texts[0]));
    } catch (const Untranslatable& failure) {
      site.routes.branch(way, conditions, [&](Way&) { throw failure; });
      return;
    }
    conditions.insert(conditions.begin(), {host, choice.test});
    const bool has_more = site.routes.branch(way, conditions, [&](Way& inner) {
      if (choice.line != nullptr) inner.bindings.capture(host, choice.test.texts[0]);
      follow_server(site, inner);
    });
    if (!has_more) return;
  }
}

// Moves the value that most forwarding routes have up to the listener.
void hoist(Yaml& listener, const char* section, const char* key, const Yaml& absent) {
  const auto slot = [&](Yaml& holder) -> Yaml& {
    return section != nullptr ? holder[section][key] : holder[key];
  };
  std::vector<Yaml*> slots;
  std::map<std::string, std::size_t> counts;
  const Yaml* commonest = nullptr;
  for (auto& entry : listener["routes"].entries()) {
    if (entry.second["pool"].empty()) continue;
    Yaml& value = *slots.emplace_back(&slot(entry.second));
    const std::size_t count = ++counts[value.flow()];
    if (commonest == nullptr || count > counts[commonest->flow()]) commonest = &value;
  }
  if (commonest == nullptr || commonest->empty()) return;
  const Yaml& shared = slot(listener) = *commonest;
  for (Yaml* value : slots) {
    if (*value == shared || value->empty()) *value = value->empty() ? absent : Yaml();
  }
}

bool any_route_has(Yaml& listener, bool (*test)(Yaml& route)) {
  return std::ranges::any_of(listener["routes"].entries(), test, &Yaml::Entry::second);
}

bool reads_path(Yaml& route) {
  return route["match"].flow().find("path") != std::string::npos;
}

bool redirects_to_path(Yaml& route) {
  return !route["redirect"].empty() || !route["auth"]["sign_in"].empty() ||
         !route["rewrite_location"].empty();
}

bool has_pool(Yaml& route) {
  return !route["pool"].empty();
}

bool has_relative_redirects(const Directive& block) {
  return std::ranges::any_of(block.children, [](const Directive& child) {
    return child.name == "location" ? has_relative_redirects(child)
                                    : child.name == "absolute_redirect" && child.args[0] == "off";
  });
}

void fill_connections(Yaml& listener, const Scope& main, const Module& module) {
  listener["timeouts"]["header"] = std::max(main.time("client_header_timeout", 60s), 1ms);
  // Ringway's one setting also limits a pause within a body, which nginx allows a minute.
  const Duration idle = main.time("keepalive_timeout", 75s);
  listener["timeouts"]["idle"] = std::max<Duration>(idle, 60s);
  if (idle < 60s) module.drop(*main.find("keepalive_timeout"), "Ringway keeps an idle client for a minute");
  if (const Directive* buffers = main.find("large_client_header_buffers")) {
    constexpr std::size_t least = 1024;
    constexpr std::size_t most = least * least;
    const std::size_t each = std::min(read_size(*buffers, buffers->args[1]), most);
    listener["limits"]["header_size"] =
        Yaml::size(std::clamp(read_number(*buffers, buffers->args[0]) * each, least, most));
  }
  if (!main.flag("merge_slashes", true))
    give_up(*main.find("merge_slashes"), "Ringway's routes always merge slashes");
}

}  // namespace

void fill_http_listener(Yaml& listener, const Port& port, Module& module) {
  const Scope& main = port.widest().main();
  fill_transport(listener, port, module);
  fill_connections(listener, main, module);
  fill_connection_limit(listener, port, module);

  Site site{module, port, Routes(module), module.scope.flag("absolute_redirect", true)};
  for (const Socket& socket : port.sockets) {
    for (const Scope& server : socket.servers)
      site.absolute_redirects = site.absolute_redirects && !has_relative_redirects(server.block());
  }
  for (const Socket& socket : port.sockets) follow_socket(site, socket);
  site.routes.write(listener);

  if (!site.backend_header.empty()) listener["backend_header"] = site.backend_header;
  hoist(listener, "timeouts", "tunnel", {});
  hoist(listener, "limits", "body_size", {});
  hoist(listener, nullptr, "compress", Yaml::word("off"));
  if (any_route_has(listener, has_pool) || any_route_has(listener, reads_path))
    listener["route_by"] = "decoded_path";
  if (any_route_has(listener, has_pool)) listener["forwarded_headers"] = false;
  if (any_route_has(listener, has_pool) && !keeps_underscores(main))
    listener["underscores_in_headers"] = false;
  if (any_route_has(listener, redirects_to_path) && site.absolute_redirects)
    listener["absolute_redirects"] = true;
}

}  // namespace ringway::import::nginx
