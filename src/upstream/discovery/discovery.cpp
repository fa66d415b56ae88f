#include "upstream/discovery/discovery.hpp"

#include <algorithm>
#include <span>
#include <unordered_set>

#include "upstream/discovery/backend_file.hpp"
#include "upstream/discovery/kubernetes/service_watch.hpp"
#include "upstream/discovery/lookup.hpp"

namespace ringway::upstream {
namespace {

using Written = config::Backend::Source;

void mark_absent(Discovered& member, std::string_view reason) {
  member.presence = Presence::absent;
  member.reason = reason;
}

void mark_if_gone(Discovered& member, const Lookup& lookup) {
  if (lookup.is_gone()) mark_absent(member, "its name is no longer in DNS");
}

// Of a name's addresses the lowest counts, since answers come in any order.
void note_address(Discovered& member) {
  const auto v4_first = [](const Address& address) { return std::pair(!address.ip.is_v4(), address.ip); };
  if (!member.resolved.empty())
    member.identity.address = std::ranges::min(member.resolved, {}, v4_first).text();
}

// Adds what the entry says of all its members.
Discovered with_settings(const config::Backend& entry, Discovered member) {
  Backend own = std::exchange(member.identity, entry.identity);
  if (!own.name.empty()) member.identity.name = std::move(own.name);
  if (member.identity.zone.empty()) member.identity.zone = std::move(own.zone);
  member.max_requests = entry.max_requests;
  member.checked = entry.checked;
  member.check_port = entry.check_port;
  if (entry.down) mark_absent(member, "by the configuration");
  return member;
}

}  // namespace

Discovery::Discovery(Directory& directory, std::vector<config::Backend> entries,
                     std::function<void()> on_change)
    : directory_(directory), entries_(std::move(entries)), on_change_(std::move(on_change)) {}

const auto& Discovery::follow(const auto&... what) {
  const auto source = directory_.find(what...);
  subscriptions_.insert(unneeded_.extract(source.get()));
  subscriptions_.try_emplace(source.get(), source, static_cast<Task&>(*this));
  return *source;
}

void Discovery::add_host(Discovered member, const std::string& host, Found& found) {
  const Lookup& lookup = follow(Lookup::Wanted::addresses, host);
  for (const Ip& ip : lookup.addresses()) member.resolved.push_back(Address::of({ip, member.address.port}));
  mark_if_gone(member, lookup);
  found.push_back(std::move(member));
}

void Discovery::add_addresses(const config::Backend& entry, Found& found) {
  const Lookup& lookup = follow(Lookup::Wanted::addresses, entry.address.name);
  std::vector<Ip> addresses = lookup.held_addresses();
  std::ranges::stable_partition(addresses, &Ip::is_v4);
  for (const Ip& ip : addresses) {
    const Address address = Address::of({ip, entry.address.port});
    Discovered& member = found.emplace_back(with_settings(entry, {{address.text()}, address, {address}}));
    member.looked_up_as = entry.address.name;
    mark_if_gone(member, lookup);
  }
}

void Discovery::add_services(const config::Backend& entry, Found& found) {
  const Lookup& lookup = follow(Lookup::Wanted::services, entry.address.name);
  std::vector<net::Service> services = lookup.held_services();
  if (services.empty()) return;
  // So that cache-10 follows cache-9.
  if (entry.numbered)
    std::ranges::stable_sort(services, {}, [](const net::Service& service) { return service.target.size(); });
  const std::uint16_t preferred = std::ranges::min(services, {}, &net::Service::priority).priority;
  const std::uint32_t heaviest =
      std::max<std::uint32_t>(std::ranges::max(services, {}, &net::Service::weight).weight, max_weight);
  for (const net::Service& service : services) {
    const Address address{.kind = Address::Kind::host, .port = service.port, .name = service.target};
    Discovered member = with_settings(entry, {{address.text()}, address, {}});
    Backend& identity = member.identity;
    identity.backup = identity.backup || service.priority != preferred;
    if (entry.use_srv_weights) identity.weight = std::max(service.weight * max_weight / heaviest, 1U);
    mark_if_gone(member, lookup);
    // The final dot keeps the resolver from trying the search domains on a name that is whole.
    add_host(std::move(member), service.target + '.', found);
  }
}

void Discovery::add_pods(const config::Backend& entry, Found& found) {
  for (const Discovered& pod : follow(*entry.kubernetes).members())
    found.push_back(with_settings(entry, pod));
}

void Discovery::add(const config::Backend& entry, Found& found) {
  switch (entry.source) {
    case Written::dns:
      return add_addresses(entry, found);
    case Written::srv:
      return add_services(entry, found);
    case Written::kubernetes:
      return add_pods(entry, found);
    case Written::file:
      for (const config::Backend& listed : follow(*entry.file).entries()) add(listed, found);
      return;
    case Written::address:
      if (entry.address.kind == Address::Kind::host)
        return add_host(with_settings(entry, {{}, entry.address, {}}), entry.address.name, found);
      found.push_back(with_settings(entry, {{}, entry.address, {entry.address}}));
  }
}

std::optional<std::vector<Discovered>> Discovery::members() {
  unneeded_.swap(subscriptions_);
  Found found;
  for (const config::Backend& entry : entries_) {
    const std::size_t known = found.size();
    add(entry, found);
    if (entry.placed_by_address) std::ranges::for_each(std::span(found).subspan(known), note_address);
  }
  unneeded_.clear();
  if (!std::ranges::all_of(subscriptions_, [](const auto& entry) { return entry.first->settled(); }))
    return std::nullopt;
  std::unordered_set<std::string> names;
  std::erase_if(found, [&](const Discovered& member) { return !names.insert(member.identity.name).second; });
  return found;
}

void Discovery::for_each_source(const std::function<void(const Source&)>& visit) const {
  for (const auto& entry : subscriptions_) visit(*entry.first);
}

}  // namespace ringway::upstream
