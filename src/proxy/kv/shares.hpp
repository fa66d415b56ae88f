// The backends of a command that is being split or broadcast.
#pragma once

#include "proxy/kv/shard.hpp"

namespace ringway::proxy {

struct Share {
  Shard* shard = nullptr;
  BackendLink* link = nullptr;
  upstream::Outcome outcome = upstream::Outcome::owner;
  std::vector<std::uint32_t> keys;  // by their places; none for a broadcast
};

/// A thread has one at a time, which takes over the memory of the last.
class Shares {
 public:
  Share& add(Shard& shard, upstream::Outcome outcome) {
    if (size_ == stock_.size()) stock_.emplace_back();
    shard.part = size_;
    Share& share = stock_[size_++];
    share.shard = &shard;
    share.outcome = outcome;
    share.keys.clear();
    return share;
  }

  /// The last that was added for it, if any.
  Share* find(const Shard& shard) const {
    return shard.part < size_ && stock_[shard.part].shard == &shard ? &stock_[shard.part] : nullptr;
  }

  std::span<Share> all() const { return std::span(stock_).first(size_); }

 private:
  static std::vector<Share>& thread_stock() {
    thread_local std::vector<Share> stock;
    return stock;
  }

  std::vector<Share>& stock_ = thread_stock();
  std::size_t size_ = 0;
};

}  // namespace ringway::proxy
