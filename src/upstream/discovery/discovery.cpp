#include "upstream/discovery/discovery.hpp"

#include <algorithm>
#include <unordered_set>

namespace ringway::upstream {
namespace {

using Source = config::Backend::Source;

Discovered member_of(const config::Backend& entry, const Address& address, std::vector<Address> resolved) {
  Discovered member{entry.identity, address, std::move(resolved), entry.max_requests};
  if (entry.source != Source::address) member.identity.name = address.text();
  if (entry.source == Source::dns) member.looked_up_as = entry.address.name;
  if (entry.down) {
    member.presence = Presence::absent;
    member.reason = "by the configuration";
  }
  return member;
}

}  // namespace

Discovery::Discovery(Directory& directory, std::vector<config::Backend> entries,
                     std::function<void()> on_change)
    : directory_(directory), entries_(std::move(entries)), on_change_(std::move(on_change)) {}

const Lookup& Discovery::follow(Lookup::Kind kind, const std::string& name) {
  const std::pair key(kind, name);
  subscriptions_.insert(unneeded_.extract(key));
  return subscriptions_.try_emplace(key, directory_.find(kind, name), static_cast<Task&>(*this))
      .first->second.lookup();
}

std::vector<Address> Discovery::resolve(const Address& address) {
  if (address.kind != Address::Kind::host) return {address};
  std::vector<Address> resolved;
  for (const Ip& ip : follow(Lookup::Kind::addresses, address.name).addresses())
    resolved.push_back(Address::of({ip, address.port}));
  return resolved;
}

void Discovery::add_services(const config::Backend& entry, std::vector<Discovered>& found) {
  const auto& services = follow(Lookup::Kind::services, entry.address.name).services();
  if (services.empty()) return;
  const std::uint16_t preferred = std::ranges::min(services, {}, &net::Service::priority).priority;
  const std::uint32_t heaviest =
      std::max<std::uint32_t>(std::ranges::max(services, {}, &net::Service::weight).weight, max_weight);
  for (const net::Service& service : services) {
    const Address address{.kind = Address::Kind::host, .port = service.port, .name = service.target};
    // The final dot keeps the resolver from trying the search domains on a name that is whole.
    Address absolute = address;
    absolute.name += '.';
    Backend& identity = found.emplace_back(member_of(entry, address, resolve(absolute))).identity;
    identity.backup = identity.backup || service.priority != preferred;
    if (entry.use_srv_weights) identity.weight = std::max(service.weight * max_weight / heaviest, 1U);
  }
}

std::optional<std::vector<Discovered>> Discovery::members() {
  unneeded_.swap(subscriptions_);
  std::vector<Discovered> found;
  for (const config::Backend& entry : entries_) {
    if (entry.source == Source::srv) {
      add_services(entry, found);
    } else if (entry.source == Source::dns) {
      for (const Address& address : resolve(entry.address))
        found.push_back(member_of(entry, address, {address}));
    } else {
      found.push_back(member_of(entry, entry.address, resolve(entry.address)));
    }
  }
  unneeded_.clear();
  if (!std::ranges::all_of(subscriptions_, [](const auto& entry) { return entry.second.lookup().settled(); }))
    return std::nullopt;
  std::unordered_set<std::string> names;
  std::erase_if(found, [&](const Discovered& member) { return !names.insert(member.identity.name).second; });
  return found;
}

void Discovery::for_each_lookup(const std::function<void(const Lookup&)>& visit) const {
  for (const auto& entry : subscriptions_) visit(entry.second.lookup());
}

}  // namespace ringway::upstream
