#include "upstream/discovery/directory.hpp"

#include <utility>

#include "upstream/discovery/backend_file.hpp"
#include "upstream/discovery/kubernetes/service_watch.hpp"
#include "upstream/discovery/lookup.hpp"

namespace ringway::upstream {
namespace {

// The source under this key, which is made if nobody holds it, and is listed while somebody does.
template <class Key, class Made, class... Arguments>
std::shared_ptr<Made> share(std::map<Key, std::weak_ptr<Made>>& sources, const Key& key,
                            Arguments&&... arguments) {
  if (const auto known = sources.find(key); known != sources.end()) return known->second.lock();
  std::shared_ptr<Made> made(new Made(std::forward<Arguments>(arguments)...), [&sources, key](Made* source) {
    sources.erase(key);
    delete source;
  });
  sources.emplace(key, made);
  return made;
}

}  // namespace

void Directory::configure(const net::DnsOptions& settings) {
  // A file may have failed for a reason that no change of it marks, such as a lack of descriptors.
  for (const auto& entry : files_) {
    if (const auto file = entry.second.lock(); !file->problem().empty()) file->read();
  }
  if (std::exchange(dns_, settings) == settings && !(resolver_ && resolver_->refresh())) return;
  resolver_.reset();
  for (const auto& entry : lookups_) entry.second.lock()->ask();
}

net::Resolver& Directory::resolver() {
  if (!resolver_) resolver_ = std::make_unique<net::Resolver>(dns_);
  return *resolver_;
}

std::shared_ptr<Lookup> Directory::find(net::Resolver::Kind wanted, const std::string& name) {
  const bool is_new = !lookups_.contains({wanted, name});
  auto lookup = share(lookups_, {wanted, name}, *this, wanted, name);
  if (is_new) lookup->ask();
  return lookup;
}

std::shared_ptr<BackendFile> Directory::find(const config::BackendList& list) {
  return share(files_, list, list);
}

std::shared_ptr<ServiceWatch> Directory::find(const config::KubernetesService& service) {
  const bool is_new = !services_.contains(service);
  auto watch = share(services_, service, *this, service);
  if (!is_new) return watch;
  // An operator raises the hold just when a pod is being held.
  for (const auto& [other, earlier] : services_) {
    config::KubernetesService alike = other;
    alike.hold = service.hold;
    if (alike == service && other != service) watch->remember(*earlier.lock());
  }
  return watch;
}

}  // namespace ringway::upstream
