// A backend section on its way to being a pool.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "import/haproxy/rules/request.hpp"

namespace ringway::import::haproxy {

/// What makes one backend section into several pools.
struct Variant {
  std::uint16_t port = 0;   // the client's, for servers that have none of their own
  bool dual_stack = false;  // where the client's address is hashed
  std::string server = {};  // that use-server has chosen

  auto operator<=>(const Variant&) const = default;
};

struct DraftPool {
  Original& original;
  const Proxy& backend;
  Variant variant;
  Yaml settings = {};
  std::optional<Place> blame = {};  // a line that is not translated

  /// Runs `translate`, and blames `place` if that finds something unsupported.
  void attempt(const Place& place, std::string_view directive, const std::function<void()>& translate);
  void note(const Place& place, std::string what) const {
    original.job.findings.note(place, std::move(what));
  }
  void drop(const Place& place, std::string what) const {
    original.job.findings.harmless(place, std::move(what));
  }

  std::string algorithm() const;
  /// The value that these servers have for an option. Unsupported where they differ.
  static std::string shared(const std::vector<const Server*>& servers, std::string_view option);
  /// Those that are not disabled.
  std::vector<const Server*> enabled_servers() const;
};

/// HAProxy waits for ever where no timeout is set. This is the longest that it lets one be.
inline constexpr Duration no_timeout = 24 * 24h;

void write_balance(DraftPool& pool);
void write_cookie(DraftPool& pool);
void write_servers(DraftPool& pool);
void write_transport(DraftPool& pool);
void write_checks(DraftPool& pool);
/// How these servers are verified, and what they are shown.
Yaml client_tls(DraftPool& pool, const std::vector<const Server*>& servers);

/// What the backend hashes of this request, as a `key`. Empty if it has no key.
Yaml key_of(Original& original, const Request& request);
bool hashes_client_address(const Proxy& backend);
bool takes_clients_port(const Server& server);

}  // namespace ringway::import::haproxy
