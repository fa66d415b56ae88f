// How many connections each client has open on a listener, over all workers.
#pragma once

#include <array>
#include <map>
#include <memory>
#include <mutex>

#include "base/address.hpp"

namespace ringway::proxy {

/// The address under which a client counts. An IPv6 host can take any address in its /64.
Ip client_network(Ip address);

class ClientCounts {
 public:
  /// One counted connection. The counts must outlive it.
  class Permit {
   public:
    Permit(ClientCounts& counts, const Ip& client) : counts_(counts), client_(client) {}
    Permit(const Permit&) = delete;
    ~Permit();

   private:
    ClientCounts& counts_;
    Ip client_;
  };

  /// Null if the client has `limit` already.
  std::unique_ptr<Permit> admit(const Ip& address, std::uint32_t limit);

 private:
  struct Shard {
    std::mutex mutex;
    std::map<Ip, std::uint32_t> open;
  };

  Shard& shard_of(const Ip& client);

  std::array<Shard, 16> shards_;
};

}  // namespace ringway::proxy
