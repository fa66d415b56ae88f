#include <iostream>
#include <ranges>

#include <fmt/core.h>

#include "base/formats.hpp"
#include "base/text.hpp"
#include "cli/commands.hpp"
#include "cli/demo/demo_cache.hpp"
#include "http/url.hpp"
#include "server/server.hpp"

namespace ringway::cli {
namespace {

namespace json = boost::json;
using Reply = http::SimpleServer::Reply;

constexpr std::array<std::string_view, 6> algorithm_choices{"ring", "rendezvous", "maglev",
                                                            "jump", "modulo",     "round_robin"};
constexpr std::size_t first_caches = 5;

class Demo {
 public:
  explicit Demo(const DemoArguments& arguments) {
    server::Inheritance sockets;
    const auto bind = [&](std::uint16_t port) {
      return address_of(
          *sockets.sockets.all.emplace_back(std::make_shared<net::Fd>(listen_on_loopback(port))));
    };
    proxy_ = bind(arguments.port);
    admin_ = bind(arguments.admin_port);
    while (caches_.size() < first_caches) add_cache();
    server_.emplace(server::ServerOptions{
                        .load = [this](const auto&) { return config::parse(configuration(), "demo.yaml"); },
                        .extension = [this](const http::Head& request,
                                            const Reply& reply) { return respond(request, reply); },
                        .on_ready = [this] { open_doors(); },
                        .on_shutdown = [this] { crowd_.reset(); }},
                    std::move(sockets));
  }

 private:
  void add_cache() { caches_.emplace_back(fmt::format("cache-{}", caches_.size() + 1)); }

  // One that has left the pool runs on, because it answers until it has handed its keys over.
  std::ranges::subrange<std::list<DemoCache>::const_iterator> members() const {
    return {caches_.begin(), std::next(caches_.begin(), first_caches + (grown_ ? 1 : 0))};
  }

  std::string configuration() const {
    std::string yaml = fmt::format(R"(workers: 1
shutdown_grace: 2s
admin: {{listen: "{}"}}
listeners:
  - {{name: demo, listen: "{}", pool: cache, backend_header: X-Backend}}
pools:
  cache:
    algorithm: {}
    health_check: {{interval: 250ms, fall: 2}}
)",
                                   admin_.text(), proxy_.text(), algorithm_);
    if (algorithm_ != "round_robin") yaml += "    key: uri\n    hot_keys: {share: 5%}\n";
    if (algorithm_ != "round_robin" && warms_) yaml += "    moves: {warm: 10s}\n";
    if (algorithm_ == "ring") yaml += "    vnodes: 100\n";
    yaml += "    backends:\n";
    for (const DemoCache& cache : members())
      yaml += fmt::format("      - {{name: {}, address: \"{}\"}}\n", cache.name(), cache.address().text());
    return yaml;
  }

  void open_doors() {
    crowd_.emplace(proxy_);
    std::cout << fmt::format(R"(
Ringway is running in front of five small caches, with some traffic of its own.

  Dashboard: http://{1}/

The same path always reaches the same cache, so the second of these is a hit:

  curl -i http://{0}/hello
  curl -i http://{0}/hello

Ask where a key lives, stop a cache, and see that only its keys move:

  curl 'http://{1}/api/v1/pools/cache/locate?key=/hello'
  curl -X POST http://{1}/api/v1/demo/stop/cache-1
  curl http://{1}/api/v1/events
  curl http://{1}/metrics

On the dashboard, add a cache. Its keys are warmed before they move, so the hit rate holds.
Then remove it, turn warming off, and add it again.

Ctrl-C stops it.
)",
                             proxy_.text(), admin_.text())
              << std::flush;
  }

  json::object status() const {
    json::array caches;
    for (const DemoCache& cache : members())
      caches.emplace_back(json::object{{"name", cache.name()}, {"running", cache.running()}});
    return {{"algorithm", algorithm_},
            {"algorithms", json::array(algorithm_choices.begin(), algorithm_choices.end())},
            {"warms", warms_},
            {"grown", grown_},
            {"caches", std::move(caches)},
            {"hit_rates",
             crowd_ ? json::array(crowd_->hit_rates().begin(), crowd_->hit_rates().end()) : json::array()}};
  }

  // Returns whether the action is one that changes the configuration.
  bool change(std::string_view action, std::string_view choice) {
    if (action == "algorithm") {
      algorithm_ = algorithm_choices[choose(choice, algorithm_choices)];
    } else if (action == "warm") {
      warms_ = choose(choice, std::array<std::string_view, 2>{"off", "on"}) == 1;
    } else if (action == "remove") {
      grown_ = false;
    } else if (action == "add" && !std::exchange(grown_, true)) {
      // A new one each time, so that it is cold.
      if (caches_.size() > first_caches) caches_.pop_back();
      add_cache();
    }
    return action == "algorithm" || action == "warm" || action == "add" || action == "remove";
  }

  bool respond(const http::Head& request, const Reply& reply) {
    constexpr std::string_view prefix = "/api/v1/demo/";
    std::string_view path = request.path();
    if (path == prefix.substr(0, prefix.size() - 1)) {
      reply(admin::json_answer(200, status()));
      return true;
    }
    if (!path.starts_with(prefix) || request.method != "POST") return false;
    path.remove_prefix(prefix.size());
    const std::string_view action = text::take_until(path, '/');
    if (server_ && change(action, path)) {
      server_->reload([this, reply](const auto& errors) {
        reply(errors.empty() ? admin::json_answer(200, status()) : admin::error_answer(400, errors.front()));
      });
      return true;
    }
    const auto cache = std::ranges::find(caches_, path, &DemoCache::name);
    if (cache == caches_.end() || (action != "stop" && action != "start")) return false;
    try {
      (*cache.*(action == "stop" ? &DemoCache::stop : &DemoCache::start))();
      reply(admin::json_answer(200, status()));
    } catch (const std::system_error& error) {
      reply(admin::error_answer(500, error.what()));
    }
    return true;
  }

  Address proxy_;
  Address admin_;
  std::string_view algorithm_ = algorithm_choices.front();
  bool warms_ = true;
  bool grown_ = false;
  std::list<DemoCache> caches_;
  std::optional<server::Server> server_;
  std::optional<DemoCrowd> crowd_;
};

}  // namespace

int demo(const DemoArguments& arguments) {
  server::Signals::block();
  const auto loop = net::make_epoll_loop();
  Demo running(arguments);
  loop->run();
  return 0;
}

}  // namespace ringway::cli
