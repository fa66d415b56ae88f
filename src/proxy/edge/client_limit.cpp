#include "proxy/edge/client_limit.hpp"

#include <algorithm>
#include <numeric>

namespace ringway::proxy {

Ip client_network(Ip address) {
  if (!address.is_v4()) std::fill(address.bytes.begin() + 8, address.bytes.end(), 0);
  return address;
}

ClientCounts::Shard& ClientCounts::shard_of(const Ip& client) {
  return shards_[std::accumulate(client.bytes.begin(), client.bytes.end(), 0U) % shards_.size()];
}

std::unique_ptr<ClientCounts::Permit> ClientCounts::admit(const Ip& address, std::uint32_t limit) {
  const Ip client = client_network(address);
  Shard& shard = shard_of(client);
  const std::lock_guard lock(shard.mutex);
  std::uint32_t& open = shard.open[client];
  if (open >= limit) return nullptr;
  ++open;
  return std::make_unique<Permit>(*this, client);
}

ClientCounts::Permit::~Permit() {
  Shard& shard = counts_.shard_of(client_);
  const std::lock_guard lock(shard.mutex);
  if (const auto entry = shard.open.find(client_); --entry->second == 0) shard.open.erase(entry);
}

}  // namespace ringway::proxy
