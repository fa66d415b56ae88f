// The process, on the control thread: it wires listeners, pools, workers and the admin server together.
// reload.cpp applies configurations, and lifecycle.cpp starts and stops.
#pragma once

#include <deque>
#include <set>

#include "admin/admin_server.hpp"
#include "server/config_watch.hpp"
#include "server/handover.hpp"
#include "server/heap_trimmer.hpp"
#include "server/plan.hpp"
#include "server/signals.hpp"
#include "server/workers.hpp"

namespace ringway::server {

struct ServerOptions {
  std::function<config::Loaded(const config::OnFile&)> load;
  std::vector<std::string> command = {};  // how to start a successor; empty if there can be none
  std::string pid_file = {};
  admin::Extension extension = {};
  std::function<void()> on_ready = {};
  std::function<void()> on_shutdown = {};
};

/// Stops the current loop when it has shut down. Signals::block() comes before it.
class Server final : private admin::Controls, private upstream::Pool::Host {
 public:
  /// Throws Invalid, or another exception if it cannot start.
  Server(ServerOptions options, Inheritance inheritance);
  ~Server();

  void reload(Reloaded done) override;

 private:
  enum class Phase : std::uint8_t { starting, serving, leaving };
  enum class Cause : std::uint8_t { request, changed_files };

  // A configuration that can no longer fail, on its way to the workers.
  struct Change {
    Plan plan;
    Sockets sockets;
    net::Fd access_log;
    Reloaded done = {};
    std::set<std::string> new_pools = {};
    bool under_way = false;
  };

  Change prepare(Plan plan) const;
  void refuse_restart_settings(const config::Config& next) const;
  void next_reload();
  void reload_changed_files();
  void start_reload(Cause cause, const Reloaded& done);
  void begin(Change change);
  bool can_commit() const;
  void commit();
  std::shared_ptr<const Layout> lay_out(const Change& change);
  void finish_change();

  void announce();
  void advance();
  void become_ready();
  void on_signal(int signal, const Answer& answer);
  void reopen_logs();
  void start_successor(const Answer& answer);
  void on_successor(const std::string& error, const Answer& answer);
  void shut_down();
  void close_listeners();
  void tell_systemd(std::string_view state) const;
  void extend_stop_timeout() const;

  void publish(const upstream::Pool& pool, std::function<void()> applied) override;
  void on_progress() override;

  const upstream::Pools& pools() const override { return pools_; }
  const std::vector<std::shared_ptr<const proxy::ListenerPlan>>& listeners() const override {
    return listeners_;
  }
  const upstream::EventLog& events() const override { return Host::events; }
  const std::optional<std::string>& admin_token() const override { return admin_token_; }
  admin::ProcessStatus status() const override;
  std::string why_not_ready() const override;
  bool handing_over() const override { return upgrading_ || handed_over_; }

  ServerOptions options_;
  Inheritance inheritance_;
  std::size_t descriptor_limit_;
  config::Config settings_;
  std::optional<std::string> admin_token_;
  telemetry::LineWriter access_log_{net::Fd()};
  std::optional<Sockets> sockets_;
  std::vector<std::shared_ptr<const proxy::ListenerPlan>> listeners_;
  upstream::Pools pools_;
  std::optional<Workers> team_;
  HeapTrimmer heap_trimmer_{[this] { return team_ ? team_->total_load() : 0; }};
  SharedFd admin_socket_;
  std::optional<admin::AdminServer> admin_;
  std::optional<Signals> signals_;
  std::optional<Successor> successor_;
  ConfigWatch config_watch_{[this] { reload_changed_files(); }};

  Phase phase_ = Phase::starting;
  std::optional<Change> change_;
  std::deque<Reloaded> waiting_reloads_;
  admin::ProcessStatus status_;
  bool announced_ = false;
  bool upgrading_ = false;
  bool handed_over_ = false;
  bool asked_to_stop_ = false;
  net::Timer progress_timer_;
  net::Timer delay_timer_{[this] { close_listeners(); }};
  net::Timer grace_timer_;
};

}  // namespace ringway::server
