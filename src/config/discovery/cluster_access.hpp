// Where a Kubernetes API server is, and who we are to it: from a kubeconfig, or from this pod.
#pragma once

#include <memory>
#include <string>

#include "config/backend.hpp"

namespace ringway::net {
class TlsClientContext;
}

namespace ringway::config {

struct ClusterAccess {
  Address server;
  std::string path_prefix;
  std::shared_ptr<const net::TlsClientContext> tls;  // null for http://
  std::string tls_name;
  std::string token;
  std::string name_space;  // of the service
};

/// Reads the files afresh, as tokens and certificates rotate. Throws Invalid.
ClusterAccess load_cluster_access(const KubernetesService& service);

/// As namespaces, services and their ports are named (RFC 1123).
bool is_kubernetes_label(std::string_view text);

}  // namespace ringway::config
