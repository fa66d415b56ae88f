// Applying a configuration, at the start or later: validate, build, then swap, or change nothing.
#include <algorithm>

#include "net/stream/pipe.hpp"
#include "server/rekeying.hpp"
#include "server/server.hpp"
#include "telemetry/log.hpp"

namespace ringway::server {
namespace {

// A connection needs a second descriptor for its backend, and a flow only that one.
std::uint32_t automatic_connection_limit(std::size_t descriptors, std::size_t workers,
                                         config::Protocol protocol) {
  constexpr std::size_t most_flows = 65'536;
  const std::size_t reserve = 512 + workers * 2 * net::Pipe::most_in_a_thread;
  const std::size_t half = (descriptors - std::min(descriptors / 4, reserve)) / 2;
  return static_cast<std::uint32_t>(protocol == config::Protocol::udp ? std::min(half, most_flows) : half);
}

}  // namespace

void Server::reload(Reloaded done) {
  waiting_reloads_.push_back(std::move(done));
  next_reload();
}

void Server::next_reload() {
  while (!change_ && !waiting_reloads_.empty()) {
    const Reloaded done = std::move(waiting_reloads_.front());
    waiting_reloads_.pop_front();
    start_reload(Cause::request, done);
  }
}

void Server::reload_changed_files() {
  if (phase_ == Phase::leaving) return;
  if (change_ || upgrading_) return config_watch_.remind();
  log::info("the configuration or one of its files has changed; reloading");
  start_reload(Cause::changed_files, [](const auto&) {});
}

void Server::start_reload(Cause cause, const Reloaded& done) {
  std::vector<std::string> errors;
  try {
    if (phase_ == Phase::leaving) throw std::runtime_error("the process is shutting down");
    if (upgrading_) throw std::runtime_error("the process is handing over; reload its successor");
    Plan plan(options_.load(config_watch_.begin_load()));
    // A writer has begun again, and the watch tells when it is done.
    if (cause == Cause::changed_files && config_watch_.is_outdated()) return config_watch_.follow(true);
    refuse_restart_settings(plan.settings);
    Change change = prepare(std::move(plan));
    change.done = done;
    net::Loop::current().catch_up();
    tell_systemd(fmt::format("RELOADING=1\nMONOTONIC_USEC={}", net::Clock::now().time_since_epoch() / 1us));
    return begin(std::move(change));
  } catch (const Invalid& invalid) {
    errors = invalid.errors();
  } catch (const std::runtime_error& error) {
    errors = {error.what()};
  }
  net::Loop::current().catch_up();
  config_watch_.follow(settings_.watch);
  ++status_.reloads_failed;
  status_.last_reload_succeeded = false;
  status_.last_reload_error = errors.empty() ? "" : errors.front().substr(0, errors.front().find('\n'));
  for (const std::string& error : errors) {
    log::error("reload failed, the old configuration serves on: {}", error.substr(0, error.find('\n')));
  }
  done(errors);
}

void Server::refuse_restart_settings(const config::Config& next) const {
  const auto listen = [](const config::Config& settings) {
    return settings.admin ? std::optional(settings.admin->listen) : std::nullopt;
  };
  std::vector<std::string> errors;
  const auto refuse = [&](std::string_view setting) {
    errors.push_back(fmt::format("{} cannot change in a reload: it needs a restart", setting));
  };
  if (next.workers != settings_.workers && next.workers != team_->size()) refuse("workers");
  if (next.io_engine != settings_.io_engine) refuse("io_engine");
  if (listen(next) != listen(settings_)) refuse("admin.listen");
  if (!errors.empty()) throw Invalid(std::move(errors));
}

Server::Change Server::prepare(Plan plan) const {
  for (const upstream::PoolPlan& pool : plan.pools) {
    const auto known = pools_.find(pool.settings->name);
    if (known == pools_.end()) continue;
    if (const auto problems = known->second->problems_with(pool); !problems.empty()) {
      throw std::runtime_error(fmt::format("pool {}: {}", known->first, problems.front().message));
    }
  }
  // Listening must leave the descriptors to the connections.
  const std::size_t readers =
      std::clamp<std::size_t>(descriptor_limit_ / 16 / (plan.listeners.size() + 1), 1, workers);
  // Under a low limit, those who wait should be served in order, which takes one backlog.
  const auto readers_for = [&](const config::Listener& listener) {
    constexpr std::uint32_t low_limit = 1000;
    const bool is_low = listener.limits.connections.value_or(UINT32_MAX) <= low_limit;
    return is_low && listener.protocol != config::Protocol::udp ? 1 : readers;
  };
  WantedSockets wanted;
  wanted.reserve(plan.listeners.size() + 1);
  for (const auto& listener : plan.listeners)
    wanted.push_back(
        {socket_key(listener->settings), listener->settings.mode, readers_for(listener->settings)});
  if (plan.settings.admin) wanted.push_back({SocketKey(plan.settings.admin->listen, net::Transport::stream)});
  Sockets sockets(wanted, sockets_ ? &*sockets_ : nullptr, inheritance_.sockets);
  net::Fd access_log =
      plan.settings.access_log ? telemetry::LineWriter::open(plan.settings.access_log->path) : net::Fd();
  return {std::move(plan), std::move(sockets), std::move(access_log)};
}

// New pools go first, because nothing can be routed to one until its names have been looked up.
void Server::begin(Change change) {
  const Plan& plan = change_.emplace(std::move(change)).plan;
  log::configure(plan.settings.log);
  for (const std::string& warning : plan.warnings) log::warn("{}", warning);
  config_watch_.follow(plan.settings.watch);
  directory.configure(plan.settings.dns);
  for (upstream::PoolPlan& pool : change_->plan.pools) {
    const std::string name = pool.settings->name;
    if (pools_.contains(name)) continue;
    pools_.emplace(name, upstream::Pool::create(*this, name)).first->second->configure(pool);
    change_->new_pools.insert(name);
  }
  on_progress();
}

bool Server::can_commit() const {
  return std::ranges::all_of(pools_, [&](const auto& entry) {
    const upstream::Pool& pool = *entry.second;
    if (!inheritance_.predecessor) return pool.snapshot() != nullptr;
    // A successor takes no traffic until it can serve it as well as its predecessor does.
    return pool.first_checks_done() && (pool.is_serving() || !inheritance_.serving.contains(entry.first));
  });
}

void Server::commit() {
  if (!change_ || !team_) return;
  Change& change = *change_;
  change.under_way = true;
  for (const auto& [name, backend] : std::exchange(inheritance_.drained, {})) {
    const auto pool = pools_.find(name);
    if (const auto member = pool != pools_.end() ? pool->second->find(backend) : std::nullopt)
      pool->second->drain(*member, 0s, {});
  }
  auto removed = std::exchange(pools_, {});
  for (const upstream::PoolPlan& pool : change.plan.pools) {
    const auto kept = pools_.insert(removed.extract(pool.settings->name)).position;
    if (!change.new_pools.contains(kept->first)) kept->second->configure(pool);
  }
  for (upstream::Event& event : rekeyed_routes(listeners_, change.plan.listeners, pools_))
    Host::events.add(std::move(event));
  settings_ = change.plan.settings;
  admin_token_ = settings_.admin ? settings_.admin->token : std::nullopt;
  if (change.access_log) access_log_.switch_to(std::move(change.access_log));

  const auto layout = lay_out(change);
  Workers& team = *team_;
  team.broadcast([layout](Worker& worker) { worker.close_listeners_not_in(*layout); },
                 [this, &team, layout] {
                   team.broadcast([layout](Worker& worker) { worker.adopt(*layout); },
                                  [this, &team, layout] {
                                    team.broadcast(
                                        [layout](Worker& worker) { worker.open_listeners(*layout); },
                                        [this] { finish_change(); });
                                  });
                 });
}

std::shared_ptr<const Layout> Server::lay_out(const Change& change) {
  std::map<std::string_view, std::shared_ptr<proxy::ListenerStats>> stats;
  for (const auto& listener : listeners_) stats[*listener->stats->name] = listener->stats;
  listeners_.clear();

  const auto layout = std::make_shared<Layout>();
  for (const auto& listener : change.plan.listeners) {
    const config::Listener& settings = listener->settings;
    const auto known = stats.find(settings.name);
    listener->stats =
        known != stats.end() ? known->second : std::make_shared<proxy::ListenerStats>(settings.name, workers);
    listener->max_connections = settings.limits.connections.value_or(
        automatic_connection_limit(descriptor_limit_, workers, settings.protocol));
    listeners_.push_back(listener);
    Layout::Listener& laid_out = layout->listeners[{settings.listen, settings.protocol}];
    laid_out = {listener, change.sockets.at(socket_key(settings))};
    if (settings.protocol == config::Protocol::udp)
      laid_out.flows = std::make_shared<proxy::FlowCensus>(laid_out.sockets.size());
    if (known == stats.end())
      log::info("listener {}: listening on {}", settings.name, settings.listen.text());
  }
  for (const auto& entry : pools_) layout->pools.push_back(entry.first);
  if (settings_.access_log) layout->access_log = settings_.access_log->format;
  return layout;
}

void Server::finish_change() {
  if (!change_) return;
  sockets_ = std::move(change_->sockets);
  sockets_->apply_modes();
  status_.warnings = std::move(change_->plan.warnings);
  const Reloaded done = std::move(change_->done);
  change_.reset();
  if (!settings_.access_log) access_log_.switch_to({});
  if (done) {
    ++status_.reloads_succeeded;
    status_.last_reload_succeeded = true;
    log::info("configuration reloaded");
    if (phase_ == Phase::serving) tell_systemd("READY=1");
    done({});
  }
  on_progress();
  next_reload();
}

}  // namespace ringway::server
