#include "upstream/discovery/kubernetes/slices.hpp"

#include <algorithm>
#include <tuple>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "base/text.hpp"

namespace ringway::upstream {
namespace {

using Names = config::KubernetesService::Names;

void read_conditions(JsonFields conditions, Discovered& member) {
  const bool serving = conditions["serving"].flag().value_or(true);
  if (conditions["terminating"].flag().value_or(false)) {
    member.presence = serving ? Presence::leaving : Presence::absent;
    member.reason = "its pod is terminating";
  } else if (!conditions["ready"].flag().value_or(serving)) {
    member.presence = Presence::absent;
    member.reason = "its pod is not ready";
  }
}

bool is_object_name(std::string_view name) {
  const auto allowed = [](char letter) { return text::is_alnum(letter) || text::is_one_of(letter, "-._"); };
  return !name.empty() && name.size() <= 253 && std::ranges::all_of(name, allowed);
}

// A name is in two slices if its pod has two families, is moving between them, or has been replaced.
void merge(Discovered& kept, const Discovered& other) {
  if (other.presence < kept.presence) {
    kept = other;
  } else if (other.presence == kept.presence &&
             std::ranges::count(kept.resolved, other.resolved.front()) == 0) {
    kept.resolved.push_back(other.resolved.front());
    std::ranges::sort(kept.resolved, {}, [](const Address& one) { return std::tuple(!one.ip.is_v4(), one); });
    if (kept.address.kind == Address::Kind::ip) kept.address = kept.resolved.front();
  }
}

}  // namespace

std::uint16_t Slices::choose_port(JsonFields ports, std::string& doubt) const {
  const auto number = text::to_number<std::uint16_t>(service_.port.value_or(""));
  std::vector<std::string> offered;
  for (const JsonFields port : ports.items()) {
    const std::int64_t own = port["port"].number();
    if (own <= 0 || own > UINT16_MAX) continue;
    const std::string_view name = port["name"].text();
    if (service_.port ? name == *service_.port || own == number : ports.items().size() == 1)
      return static_cast<std::uint16_t>(own);
    offered.push_back(name.empty() ? std::to_string(own) : fmt::format("{} ({})", name, own));
  }
  const std::string choice = offered.empty() ? "none" : fmt::format("{}", fmt::join(offered, ", "));
  doubt = service_.port ? fmt::format("its pods list no port {}, but {}", *service_.port, choice)
                        : fmt::format("choose a \"port\" among those of its pods: {}", choice);
  // A pod may listen on a port that the service leaves out.
  return number.value_or(0);
}

Discovered Slices::member_of(JsonFields endpoint, const IpPort& address, std::string_view name_space) const {
  Discovered member{{address.text()}, Address::of(address), {Address::of(address)}};
  std::string domain = fmt::format("{}.{}.svc", service_.service, name_space);
  if (service_.names != Names::pod) domain += '.' + text::lower(service_.cluster_domain);
  if (domain.ends_with('.')) domain.pop_back();

  if (service_.names == Names::srv) {
    // As the cluster's DNS names it.
    std::string host = text::lower(endpoint["hostname"].text());
    if (!is_object_name(host)) {
      host = address.ip.text();
      std::ranges::replace(host, address.ip.is_v4() ? '.' : ':', '-');
      if (host.ends_with('-')) host += '0';
    }
    member.address = {.kind = Address::Kind::host, .port = address.port, .name = host + '.' + domain};
    member.identity.name = member.address.text();
  } else {
    member.looked_up_as = std::move(domain);
    const std::string_view pod = endpoint["targetRef"]["name"].text();
    if (service_.names == Names::pod && is_object_name(pod)) member.identity.name = pod;
  }
  if (const std::string_view zone = endpoint["zone"].text(); is_object_name(zone))
    member.identity.zone = zone;
  member.is_pod = true;
  read_conditions(endpoint["conditions"], member);
  return member;
}

void Slices::put(JsonFields slice, std::string_view name_space) {
  Slice& stored = slices_[std::string(slice["metadata"]["name"].text())] = {};
  const auto endpoints = slice["endpoints"].items();
  if (endpoints.empty()) return;
  const std::uint16_t port = choose_port(slice["ports"], stored.doubt);
  if (port == 0) return;
  for (const JsonFields endpoint : endpoints) {
    // The API gives no meaning to addresses after the first.
    const auto addresses = endpoint["addresses"].items();
    if (const auto ip = Ip::parse(addresses.empty() ? "" : JsonFields(addresses.front()).text())) {
      stored.members.push_back(member_of(endpoint, {*ip, port}, name_space));
    } else {
      stored.doubt = "endpoints that are not IP addresses are left out";
    }
  }
}

void Slices::remember(const Slices& earlier) {
  known_ = earlier.known_;
  for (auto& [name, known] : known_) {
    if (known.held_until) *known.held_until += service_.hold - earlier.service_.hold;
  }
}

void Slices::remove(JsonFields slice) {
  slices_.erase(std::string(slice["metadata"]["name"].text()));
}

std::vector<Discovered> Slices::join(net::Time now) {
  std::map<std::string, Known> next;
  for (const auto& [name, slice] : slices_) {
    for (const Discovered& member : slice.members) {
      const auto [entry, is_first] = next.try_emplace(member.identity.name, Known{member, {}});
      if (!is_first) merge(entry->second.member, member);
    }
  }
  for (auto& [name, known] : known_) {
    if (next.size() >= max_backends) break;
    if (!known.held_until) known.held_until = now + service_.hold;
    if (*known.held_until <= now) continue;
    known.member.presence = Presence::absent;
    known.member.reason = "its pod is gone";
    next.try_emplace(name, std::move(known));
  }
  known_ = std::move(next);

  std::vector<Discovered> members;
  for (const auto& entry : known_) members.push_back(entry.second.member);
  // So that cache-10 follows cache-9, for the algorithms that number their backends.
  if (service_.names == Names::pod)
    std::ranges::stable_sort(members, {},
                             [](const Discovered& member) { return member.identity.name.size(); });
  return members;
}

std::optional<net::Time> Slices::next_release() const {
  std::optional<net::Time> first;
  for (const auto& [name, known] : known_) {
    if (known.held_until && (!first || known.held_until < first)) first = known.held_until;
  }
  return first;
}

std::string Slices::doubt() const {
  if (slices_.empty()) return "it has no EndpointSlices; are the service and its namespace right?";
  for (const auto& [name, slice] : slices_) {
    if (!slice.doubt.empty()) return slice.doubt;
  }
  return {};
}

}  // namespace ringway::upstream
