// An entry of a pool's list of backends.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/address.hpp"
#include "base/time.hpp"
#include "ringway/options.hpp"

namespace ringway::config {

/// The pods behind a Kubernetes service.
struct KubernetesService {
  enum class Names : std::uint8_t { pod, srv, dns };

  std::string service;
  std::optional<std::string> name_space;  // empty: this pod's, or the context's
  std::optional<std::string> port;        // a name or a number; empty: the only one
  std::optional<std::string> kubeconfig;  // empty: this pod's service account
  std::optional<std::string> context;
  Names names = Names::pod;
  std::string cluster_domain = "cluster.local";
  Duration hold = 60s;  // a name that has vanished

  auto operator<=>(const KubernetesService&) const = default;
};

/// A file that lists backends.
struct BackendList {
  std::string path;
  std::string algorithm;  // of its pool, which decides what an entry may say

  auto operator<=>(const BackendList&) const = default;
};

struct Backend {
  enum class Source : std::uint8_t { address, dns, srv, kubernetes, file };

  Source source = Source::address;
  ringway::Backend identity;       // discovered members are named by their source
  Address address;                 // for srv, only a name
  std::uint32_t max_requests = 0;  // 0: no cap
  bool down = false;
  bool checked = true;
  std::optional<std::uint16_t> check_port;
  bool use_srv_weights = false;
  bool numbered = false;           // keys follow the order of its members
  bool placed_by_address = false;  // keys follow addresses that are still to be found
  std::optional<KubernetesService> kubernetes;
  std::optional<BackendList> file;

  bool operator==(const Backend&) const = default;
};

}  // namespace ringway::config
