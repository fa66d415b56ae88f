// Starting, becoming ready, handing over and shutting down.
#include <algorithm>
#include <csignal>
#include <fstream>

#include "base/formats.hpp"
#include "net/socket_address.hpp"
#include "server/resources.hpp"
#include "server/server.hpp"
#include "server/systemd.hpp"
#include "telemetry/exposition.hpp"
#include "telemetry/log.hpp"

namespace ringway::server {
namespace {

// Through a rename, so that a reader never sees half of it.
void write_pid_file(const std::string& path) {
  const std::string draft = path + ".new";
  const bool written = static_cast<bool>(std::ofstream(draft) << ::getpid() << '\n' << std::flush);
  if (!written || std::rename(draft.c_str(), path.c_str()) != 0)
    throw std::system_error(net::system_error(), "cannot write " + path);
}

}  // namespace

Server::Server(ServerOptions options, Inheritance inheritance)
    : options_(std::move(options)),
      inheritance_(std::move(inheritance)),
      descriptor_limit_(raise_descriptor_limit()),
      progress_timer_([this] { advance(); }),
      grace_timer_([this] {
        log::warn("shutdown_grace of {} is over; closing what is still open",
                  duration_text(settings_.shutdown_grace));
        net::Loop::current().stop();
      }) {
  Plan plan(options_.load(config_watch_.begin_load()));
  workers = plan.settings.workers.value_or(usable_cores());
  Change first = prepare(std::move(plan));
  settings_ = first.plan.settings;
  log::configure(settings_.log);
  std::erase_if(inheritance_.sockets.all,
                [&](const SharedFd& socket) { return !inheritance_.sockets.is_systemds(socket); });
  for (const SharedFd& socket : inheritance_.sockets.all) {
    if (socket.use_count() == 1) {
      log::warn("no listener uses the socket that systemd holds on {}",
                net::SocketAddress::local_of(socket->get()).address().text());
    }
  }

  team_.emplace(workers, settings_.io_engine, access_log_);
  log::info("ringway {} starting: pid {}, {} worker{}, io_engine {}", telemetry::version(), ::getpid(),
            workers, workers == 1 ? "" : "s", team_->engine());
  if (settings_.admin) {
    admin_socket_ = first.sockets.at({settings_.admin->listen, net::Transport::stream}).front();
    admin_token_ = settings_.admin->token;
  }
  // Until a successor is ready, its predecessor answers for both.
  if (!inheritance_.predecessor) announce();
  signals_.emplace([this](int signal, const Answer& answer) { on_signal(signal, answer); });
  begin(std::move(first));
}

Server::~Server() {
  admin_.reset();
  pools_.clear();
  team_.reset();
  if (announced_ && !handed_over_ && !options_.pid_file.empty()) ::unlink(options_.pid_file.c_str());
}

void Server::announce() {
  if (std::exchange(announced_, true)) return;
  if (!options_.pid_file.empty()) write_pid_file(options_.pid_file);
  if (!settings_.admin) return;
  admin_.emplace(admin_socket_->get(), settings_.admin->listen, static_cast<Controls&>(*this),
                 options_.extension);
  log::info("admin server on {}", settings_.admin->listen.text());
}

void Server::publish(const upstream::Pool& pool, std::function<void()> applied) {
  if (!team_) return;
  team_->broadcast([link = pool.link(),
                    snapshot = pool.snapshot()](Worker& worker) { worker.update_pool(link, snapshot); },
                   std::move(applied));
}

// Later, and once for a burst, because a pool reports from deep inside its own work.
void Server::on_progress() {
  if (!progress_timer_.armed()) progress_timer_.expire_in(1ms);
}

void Server::advance() {
  if (change_) {
    if (!change_->under_way && can_commit()) commit();
    return;
  }
  if (phase_ != Phase::starting || !team_) return;
  if (!std::ranges::all_of(pools_, [](const auto& entry) { return entry.second->first_checks_done(); }))
    return;
  // Ready means that every worker has the result of those checks.
  team_->broadcast([](Worker&) {}, [this] { become_ready(); });
}

void Server::become_ready() {
  if (phase_ != Phase::starting) return;
  phase_ = Phase::serving;
  announce();
  if (sockets_) sockets_->own_files(true);
  log::info("ready");
  tell_systemd("READY=1");
  inheritance_.tell_predecessor_to_leave();
  if (options_.on_ready) options_.on_ready();
}

// Only the main process speaks for the service.
void Server::tell_systemd(std::string_view state) const {
  if (!inheritance_.predecessor && !handed_over_) notify_systemd(state);
}

// Whatever the unit's TimeoutStopSec, systemd then waits for the grace period.
void Server::extend_stop_timeout() const {
  constexpr Duration time_to_exit = 5s;
  const Duration needed = settings_.shutdown_delay + settings_.shutdown_grace + time_to_exit;
  notify_systemd(fmt::format("EXTEND_TIMEOUT_USEC={}", needed / 1us));
}

std::string Server::why_not_ready() const {
  if (phase_ == Phase::starting) return "the first health checks are not done";
  if (phase_ == Phase::leaving && !handed_over_) return "shutting down";
  if (!settings_.admin) return {};
  for (const std::string& name : settings_.admin->ready_pools) {
    if (!pools_.at(name)->is_serving()) return fmt::format("pool {} has no backend up", name);
  }
  return {};
}

admin::ProcessStatus Server::status() const {
  admin::ProcessStatus current = status_;
  current.access_lines_dropped = access_log_.dropped();
  if (team_) {
    current.io_engine = team_->engine();
    current.worker_connections = team_->loads();
  }
  return current;
}

void Server::on_signal(int signal, const Answer& answer) {
  if (signal == SIGHUP) return reload(answer);
  if (signal == SIGUSR1) return reopen_logs();
  if (signal == SIGUSR2) return start_successor(answer);
  // When the main process has gone, systemd sends SIGTERM once more to those that are left.
  const bool repeats_are_routine = signal == SIGTERM && handed_over_ && systemd_supervises();
  if (std::exchange(asked_to_stop_, true) && !repeats_are_routine) {
    log::warn("second signal; exiting at once");
    log::flush();
    std::_Exit(EXIT_SUCCESS);
  }
  if (upgrading_) successor_.reset();
  shut_down();
  extend_stop_timeout();
}

void Server::reopen_logs() {
  if (!settings_.access_log) return;
  try {
    access_log_.switch_to(telemetry::LineWriter::open(settings_.access_log->path));
    log::info("access log reopened");
  } catch (const std::system_error& error) {
    log::error("{}; writing on to the old file", error.what());
  }
}

void Server::start_successor(const Answer& answer) {
  if (phase_ != Phase::serving || upgrading_ || change_ || !sockets_ || options_.command.empty()) {
    const std::string why =
        "cannot hand over now: the process is starting, reloading, leaving or handing over already";
    log::warn("{}", why);
    return answer({why});
  }
  Inheritance bequest{inheritance_.sockets};
  for (const SharedFd& socket : sockets_->all()) {
    if (std::ranges::count(bequest.sockets.all, socket) == 0) bequest.sockets.all.push_back(socket);
  }
  for (const auto& [name, pool] : pools_) {
    if (pool->is_serving()) bequest.serving.insert(name);
    for (std::size_t member = 0; pool->snapshot() && member < pool->snapshot()->statuses.size(); ++member) {
      if (pool->standing(member).drained)
        bequest.drained.emplace_back(name, pool->standing(member).stats->name);
    }
  }
  try {
    log::info("starting {} to take over", options_.command.front());
    successor_.emplace(options_.command, bequest,
                       [this, answer](const std::string& error) { on_successor(error, answer); });
    upgrading_ = true;
  } catch (const std::system_error& error) {
    on_successor(error.what(), answer);
  }
}

void Server::on_successor(const std::string& error, const Answer& answer) {
  upgrading_ = false;
  if (!error.empty() || !successor_) {
    log::error("the new process failed, this one serves on: {}", error);
    return answer({fmt::format("the new process failed, the old one serves on: {}", error)});
  }
  log::info("pid {} has taken over", successor_->pid());
  tell_systemd(fmt::format("MAINPID={}", successor_->pid()));
  handed_over_ = true;
  if (admin_) admin_->stop_accepting();
  shut_down();
  answer({});
}

void Server::shut_down() {
  if (std::exchange(phase_, Phase::leaving) == Phase::leaving) return;
  log::info("shutting down");
  tell_systemd("STOPPING=1");
  if (options_.on_shutdown) options_.on_shutdown();
  delay_timer_.expire_in(handed_over_ ? 0s : settings_.shutdown_delay);
}

void Server::close_listeners() {
  // A change that the workers have begun is finished first. One that they have not is dropped.
  if (change_ && change_->under_way) return delay_timer_.expire_in(1ms);
  change_.reset();
  if (!team_) return;
  grace_timer_.expire_in(settings_.shutdown_grace);
  if (sockets_ && handed_over_) sockets_->own_files(false);
  team_->broadcast(&Worker::stop_accepting, [this, &team = *team_] {
    for (const auto& listener : listeners_) sockets_->drop(socket_key(listener->settings));
    team.drain([] { net::Loop::current().stop(); });
  });
}

}  // namespace ringway::server
