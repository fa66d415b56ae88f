// Carries out one client's orders: finds each key's backend, splits what must be split, and sends it.
#pragma once

#include "proxy/kv/pipeline.hpp"
#include "proxy/kv/shares.hpp"

namespace ringway::proxy {

class Dealer {
 public:
  Dealer(kv::Dialect& dialect, Pipeline& pipeline, const Port& port)
      : dialect_(dialect), pipeline_(pipeline), port_(port) {}

  /// Only while the pipeline is settled.
  void serve(std::shared_ptr<upstream::LocalPool> pool);
  const std::shared_ptr<upstream::LocalPool>& pool() const { return pool_; }

  /// Returns false, having sent nothing, if the order must wait until the pipeline is woken.
  bool send(const kv::Order& order);
  /// While it is uploading: likewise, but asked first, for a piece cannot be read twice.
  bool can_pass();
  void pass(const kv::Order& order);

  bool is_blocked() const { return blocked_ && !pipeline_.is_settled(); }
  bool is_uploading() const { return uploading_; }
  /// These are for a client that will send no more. They do nothing unless its last command is of that kind.
  void abandon_upload();
  void unblock();

 private:
  // A blocked command would wait for ever at a backend that its key has left.
  struct Blocked final : upstream::LocalPool::Pin {
    Blocked(Dealer& dealer, std::string_view key);
    void on_owner_changed() override;
    void look_for_reload();

    Dealer& dealer;
    std::string key;
    std::uint32_t database;
    net::Timer timer{[this] { look_for_reload(); }};
  };

  std::string_view placed(std::string_view key) const;
  upstream::Lease choose(std::string_view text);
  bool send_whole(const kv::Order& order, upstream::Lease lease);
  bool send_by_keys(const kv::Order& order);
  bool broadcast(const kv::Order& order);
  bool send_parts(const kv::Order& order, std::span<Share> shares, Parts::Stock::Ptr parts);
  BackendLink& link_at(Shard& shard) const;
  bool is_ready(BackendLink& link);
  void record(const kv::Order& order, BackendLink& link, upstream::Lease lease, Parts* parts);
  bool fail(const kv::Order& order, std::string_view why);

  kv::Dialect& dialect_;
  Pipeline& pipeline_;
  const Port& port_;
  std::shared_ptr<upstream::LocalPool> pool_;
  std::weak_ptr<const upstream::Roster> roster_;  // of the commands in flight
  std::unique_ptr<Blocked> blocked_;
  std::string_view refusal_;  // why choose() found nobody
  kv::Wire wire_ = dialect_.wire();
  bool exclusive_ = false;  // the order at hand takes links of its own
  bool retried_ = false;
  bool uploading_ = false;
};

}  // namespace ringway::proxy
