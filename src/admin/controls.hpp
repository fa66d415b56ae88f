// What the admin server sees of the process, and can ask of it.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "http/simple_server.hpp"
#include "proxy/frontend.hpp"
#include "upstream/pool.hpp"

namespace ringway::admin {

struct ProcessStatus {
  std::string_view io_engine;
  std::uint64_t reloads_succeeded = 0;
  std::uint64_t reloads_failed = 0;
  bool last_reload_succeeded = true;
  std::string last_reload_error = {};      // the first, if that reload failed
  std::vector<std::string> warnings = {};  // of the configuration that serves
  std::uint64_t access_lines_dropped = 0;
  std::vector<std::uint32_t> worker_connections = {};
};

class Controls {
 public:
  /// With no errors, every worker follows the new configuration.
  using Reloaded = std::function<void(const std::vector<std::string>& errors)>;

  virtual const upstream::Pools& pools() const = 0;
  virtual const std::vector<std::shared_ptr<const proxy::ListenerPlan>>& listeners() const = 0;
  virtual const upstream::EventLog& events() const = 0;
  virtual const std::optional<std::string>& admin_token() const = 0;
  virtual ProcessStatus status() const = 0;
  /// Empty when the process is ready for traffic.
  virtual std::string why_not_ready() const = 0;
  /// A change made now would not reach the successor.
  virtual bool handing_over() const = 0;
  virtual void reload(Reloaded done) = 0;

 protected:
  ~Controls() = default;
};

/// More routes under /api, with the same access rules. Returns whether it took the request.
using Extension = std::function<bool(const http::Head& request, const http::SimpleServer::Reply& reply)>;

}  // namespace ringway::admin
