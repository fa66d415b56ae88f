#include "admin/admin_server.hpp"

#include <fmt/core.h>

#include "admin/access.hpp"
#include "admin/dashboard.hpp"
#include "admin/explain.hpp"
#include "admin/metrics.hpp"
#include "admin/views.hpp"
#include "base/formats.hpp"
#include "base/text.hpp"
#include "config/json_text.hpp"
#include "http/url.hpp"
#include "route/advice.hpp"

namespace ringway::admin {
namespace {

using Reply = http::SimpleServer::Reply;

// Ends a request with an error answer.
struct Refusal : std::runtime_error {
  Refusal(int status, const std::string& message, std::string_view allow = {})
      : std::runtime_error(message), status(status), allow(allow) {}

  int status;
  std::string_view allow;
};

void require_get(const http::Head& request) {
  if (request.method != "GET" && request.method != "HEAD") throw Refusal(405, "use GET", "GET, HEAD");
}

void require_post(const http::Head& request) {
  if (request.method != "POST") throw Refusal(405, "use POST", "POST");
}

Refusal no_such_route() {
  return {404, "there is no such route"};
}

http::Answer dashboard_answer(std::string_view path) {
  const std::string_view name = path == "/" ? "index.html" : path.substr(1);
  const auto content = dashboard_file(name);
  if (!content) throw no_such_route();
  std::string_view type = name.ends_with(".js") ? "text/javascript" : "text/html";
  if (name.ends_with(".css")) type = "text/css";
  http::Answer answer = http::make_answer(200, std::string(*content), fmt::format("{}; charset=utf-8", type));
  answer.head.fields.add("Content-Security-Policy",
                         "default-src 'self'; img-src data:; frame-ancestors 'none'");
  answer.head.fields.add("Cache-Control", "no-cache");
  return answer;
}

// A misspelt `over` would otherwise drain at once.
std::optional<Duration> drain_time(const http::Head& request, bool draining) {
  constexpr std::string_view shortest_setting = "over=1s";
  if (request.length.value_or(0) >= shortest_setting.size())
    throw std::invalid_argument("the body is not read; write the time in the URL, as in ?over=60s");
  const std::string_view query = request.query();
  if (query.empty()) return std::nullopt;
  if (!draining || !query.starts_with("over=") || text::is_one_of('&', query)) {
    throw std::invalid_argument("the only parameter is drain's, as in ?over=60s");
  }
  return parse_duration(http::decoded(query.substr(5), true));
}

// `path` is BACKEND/ACTION, and the name may hold slashes.
void respond_backend(const std::shared_ptr<upstream::Pool>& pool, const http::Head& request,
                     std::string_view path, const Reply& reply) {
  const std::size_t slash = path.rfind('/');
  const std::string_view action = path.substr(slash + 1);
  if (slash == std::string_view::npos || (action != "drain" && action != "enable")) throw no_such_route();
  require_post(request);
  const std::string name = http::decoded(path.substr(0, slash), false);
  const auto member = pool->find(name);
  if (!member) throw Refusal(404, fmt::format("there is no backend \"{}\"", name));
  const auto over = drain_time(request, action == "drain");

  const auto applied = [weak = std::weak_ptr(pool), name, reply] {
    const auto alive = weak.lock();
    const auto still = alive ? alive->find(name) : std::nullopt;
    reply(still ? json_answer(200, backend_view(*alive, *still))
                : error_answer(404, "the backend has been removed"));
  };
  if (action == "drain") {
    pool->drain(*member, over, applied);
  } else {
    pool->enable(*member, applied);
  }
}

void respond_pool(const Controls& controls, const http::Head& request, std::string_view path,
                  const Reply& reply) {
  const std::string name = http::decoded(text::take_until(path, '/'), false);
  const upstream::Pools& pools = controls.pools();
  const auto found = pools.find(name);
  if (found == pools.end() || !found->second->snapshot())
    throw Refusal(404, fmt::format("there is no pool \"{}\"", name));
  const std::string_view part = text::take_until(path, '/');
  if (part == "backends") return respond_backend(found->second, request, path, reply);

  const upstream::Pool& pool = *found->second;
  if (!path.empty()) throw no_such_route();
  require_get(request);
  if (part.empty()) return reply(json_answer(200, pool_view(pool)));
  if (part == "locate") {
    std::vector<const route::RouteTable*> tables;
    for (const auto& listener : controls.listeners()) tables.push_back(&listener->routes);
    return reply(json_answer(200, locate_view(pool, tables, request.query())));
  }
  if (part == "hot-keys") return reply(json_answer(200, hot_keys_view(pool)));
  if (part == "map") return reply(json_answer(200, map_view(pool, request.query())));
  throw no_such_route();
}

// Looking for hidden routes compares each with each, while the health checks wait.
std::vector<std::string> warnings_of(const Controls& controls) {
  constexpr std::size_t most_compared = 2000;
  std::vector<std::string> warnings = controls.status().warnings;
  std::size_t compared = 0;
  for (const auto& listener : controls.listeners()) {
    for (const route::Matcher& matcher : listener->routes.matchers()) compared += matcher.hosts().size();
    if (compared > most_compared) break;
    std::ranges::move(route::shadowed_routes(listener->routes), std::back_inserter(warnings));
  }
  return warnings;
}

http::Answer reload_answer(const Controls& controls, const std::vector<std::string>& errors) {
  const auto warnings = errors.empty() ? warnings_of(controls) : std::vector<std::string>();
  return json_answer(errors.empty() ? 200 : 400,
                     json::object{{"reloaded", errors.empty()},
                                  {"errors", json::array(errors.begin(), errors.end())},
                                  {"warnings", json::array(warnings.begin(), warnings.end())}});
}

}  // namespace

http::Answer json_answer(int status, const json::value& body) {
  http::Answer answer = http::make_answer(status, json_text(body), "application/json");
  answer.head.fields.add("X-Content-Type-Options", "nosniff");
  answer.head.fields.add("Cache-Control", "no-store");
  return answer;
}

http::Answer error_answer(int status, std::string_view message) {
  return json_answer(status, json::object{{"error", message}});
}

AdminServer::AdminServer(int listener, Address listen, Controls& controls, Extension extension)
    : listen_(std::move(listen)),
      controls_(controls),
      extension_(std::move(extension)),
      server_(listener, [this](const http::Head& request, const Reply& reply) {
        try {
          respond(request, reply);
        } catch (const Refusal& refusal) {
          http::Answer answer = error_answer(refusal.status, refusal.what());
          if (refusal.status == 405) answer.head.fields.add("Allow", refusal.allow);
          if (refusal.status == 401) answer.head.fields.add("WWW-Authenticate", "Bearer");
          reply(answer);
        } catch (const std::invalid_argument& mistake) {
          reply(error_answer(400, mistake.what()));
        }
      }) {}

void AdminServer::respond(const http::Head& request, const Reply& reply) {
  const std::string_view path = request.path();
  if (path == "/api" || path.starts_with("/api/")) {
    if (const auto denial = check_access(request, listen_, controls_.admin_token()))
      throw Refusal(denial->status, std::string(denial->reason));
    if (request.method == "POST" && controls_.handing_over())
      throw Refusal(503, "a new process is taking over; try again");
    if (extension_ && extension_(request, reply)) return;
    constexpr std::string_view version = "/api/v1/";
    if (!path.starts_with(version)) throw no_such_route();
    return respond_api(request, path.substr(version.size()), reply);
  }
  require_get(request);
  if (path == "/metrics")
    return reply(http::make_answer(200, metrics_text(controls_), "text/plain; version=0.0.4; charset=utf-8"));
  if (path == "/healthz") return reply(http::make_answer(200, "ok\n"));
  if (path != "/readyz") return reply(dashboard_answer(path));
  const std::string reason = controls_.why_not_ready();
  reply(reason.empty() ? http::make_answer(200, "ready\n")
                       : http::make_answer(503, fmt::format("{}\n", reason)));
}

void AdminServer::respond_api(const http::Head& request, std::string_view path, const Reply& reply) {
  const std::string_view part = text::take_until(path, '/');
  if (part == "pools" && !path.empty()) return respond_pool(controls_, request, path, reply);
  if (!path.empty()) throw no_such_route();
  if (part == "reload") {
    require_post(request);
    return controls_.reload([&controls = controls_, reply](const std::vector<std::string>& errors) {
      reply(reload_answer(controls, errors));
    });
  }
  if (part == "explain") {
    require_get(request);
    return reply(json_answer(200, explain_view(controls_, request.query())));
  }
  if (part == "overview") {
    require_get(request);
    return reply(json_answer(200, overview_.view(request.query())));
  }
  if (part != "pools" && part != "pool-names" && part != "events") throw no_such_route();
  require_get(request);
  if (part == "events") return reply(json_answer(200, events_view(controls_.events())));
  json::array pools;
  for (const auto& [name, pool] : controls_.pools()) {
    if (pool->snapshot())
      pools.push_back(part == "pools" ? json::value(pool_view(*pool)) : json::string(name));
  }
  reply(json_answer(200, pools));
}

}  // namespace ringway::admin
