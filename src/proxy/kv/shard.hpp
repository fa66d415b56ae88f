// One worker's links to one Redis or memcached server.
#pragma once

#include "proxy/kv/backend_link.hpp"

namespace ringway::proxy {

class Shard final : public upstream::LocalBackend::Attachment {
 public:
  /// Makes it if it is new, and brings it up to date with the pool's settings.
  static Shard& of(const std::shared_ptr<upstream::LocalBackend>& backend,
                   const std::shared_ptr<upstream::LocalPool>& pool);

  Shard(const std::shared_ptr<upstream::LocalBackend>& backend,
        const std::shared_ptr<upstream::LocalPool>& pool);
  ~Shard() override;

  /// There is one for each wire, which keeps a client's commands in order. It may still be connecting.
  BackendLink& shared_link(kv::Wire wire);
  /// One that no other command has or waits for.
  BackendLink& exclusive_link(kv::Wire wire);

  // For its links.
  /// Keeps it while a link's calls give up their leases.
  std::shared_ptr<upstream::LocalBackend> hold() const { return backend_.lock(); }
  const config::Pool::Timeouts& timeouts() const { return settings_->timeouts; }
  const upstream::BackendStats& stats() const { return hold()->stats(); }
  net::StreamPtr dial() const { return hold()->dial(timeouts().connect, {}); }
  kv::Greeting greeting(kv::Wire wire) const;
  void set_aside(BackendLink& link);
  void take_back(BackendLink& link, kv::Wire wire);
  void report_connected() const;
  void report_answer() const;
  void report_failure(const http::Failure& failure, std::string_view why, std::uint64_t key_hash) const;

  /// For a command that is being split: its place among the parts, if that entry is this shard's.
  std::size_t part = 0;

 private:
  using Links = net::List<BackendLink, Shard>;

  void adopt(std::shared_ptr<const config::Pool> settings);

  std::weak_ptr<upstream::LocalBackend> backend_;
  std::weak_ptr<upstream::LocalPool> pool_;
  std::shared_ptr<const config::Pool> settings_;
  std::array<Links, kv::wire_count> shared_;  // one at most in each
  std::array<Links, kv::wire_count> spare_;   // those that are ready first
  Links set_aside_;
};

}  // namespace ringway::proxy
