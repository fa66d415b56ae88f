// The sources that pools depend on. Each is followed once for all of them, and outlives a reload.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "config/backend.hpp"
#include "net/dns/resolver.hpp"

namespace ringway::upstream {

class BackendFile;
class Lookup;
class ServiceWatch;

/// Must outlive its sources.
class Directory {
 public:
  /// At the start, and at each reload.
  void configure(const net::DnsOptions& settings);
  const net::DnsOptions& dns() const { return dns_; }
  net::Resolver& resolver();

  std::shared_ptr<Lookup> find(net::Resolver::Kind wanted, const std::string& name);
  std::shared_ptr<BackendFile> find(const config::BackendList& list);
  std::shared_ptr<ServiceWatch> find(const config::KubernetesService& service);

 private:
  net::DnsOptions dns_;
  std::unique_ptr<net::Resolver> resolver_;  // once a name needs it
  std::map<std::pair<net::Resolver::Kind, std::string>, std::weak_ptr<Lookup>> lookups_;
  std::map<config::BackendList, std::weak_ptr<BackendFile>> files_;
  std::map<config::KubernetesService, std::weak_ptr<ServiceWatch>> services_;
};

}  // namespace ringway::upstream
