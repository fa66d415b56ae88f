// One client's commands in flight. It puts their replies in order, and bounds the memory that they take.
#pragma once

#include "kv/dialect.hpp"
#include "proxy/kv/backend_link.hpp"

namespace ringway::proxy {

/// It is in a link's list while its next command waits for that link.
class Pipeline : public net::Link<Pipeline> {
 public:
  /// Why the client's connection cannot go on.
  enum class Break : std::uint8_t { none, unread_replies, reply_cut_short };

  /// A backend that the client has just waited for in vain.
  struct Outage {
    const upstream::BackendStats* backend;
    std::string why;
  };

  /// `wake` runs after a break, and while the pipeline is watched after any progress.
  Pipeline(net::Stream& client, net::Task& wake) : client_(client), wake_(wake) {}

  /// The pool may change only while it is settled.
  void serve(const Frontend& frontend);
  void watch(bool is_watched);
  /// For a client that has gone.
  void abandon();

  bool has_room() const {
    return !held_back_ && unanswered_ < window_ && length_ < most_calls && buffered() < crowded_size;
  }
  bool is_settled() const { return unanswered_ == 0; }
  bool empty() const { return calls_.empty(); }
  bool is_unread() const { return client_.backlog() > 0; }
  Break broken() const { return broken_; }
  /// Takes no more commands until it is settled, for they could overtake those in flight.
  void hold_back() { held_back_ = !is_settled(); }
  /// The link of the last command, until that is answered.
  BackendLink* last_link() const { return is_settled() ? nullptr : calls_.back().link; }

  void answer(std::string_view reply, CommandResult result);
  /// `parts` then belongs to the pipeline, which expects a call for each.
  Call& add(const kv::Order& order, kv::Wire wire, upstream::Lease lease, Parts* parts);

  // For links.
  void receive(Call& call, std::string_view bytes);
  void complete(Call& call, std::string_view last_bytes, bool is_error);
  void fail(Call& call, std::string_view why);
  /// Whether more of this reply would only pile up here.
  bool is_behind_with(const Call& call) const;
  /// The link has stopped reading until that changes.
  void await_room(BackendLink& link);
  void note_outage(const upstream::BackendStats& backend, std::string why);
  void wake() { wake_.run_this_turn(); }

  void on_client_writable();
  bool has_outages() const { return !outages_.empty(); }
  const Outage* outage_at(const upstream::BackendStats& backend) const;

 private:
  static constexpr std::size_t most_calls = 4096;
  static constexpr std::size_t crowded_size = kv::mebibyte;

  std::size_t buffered() const { return client_.backlog() + held_; }
  bool is_first(const Call& call) const { return &call == &calls_.front() && call.parts == nullptr; }
  Call& append();
  void replace_reply(Call& call, std::string_view why);
  void settle(Call& call);
  void adapt_window(std::size_t reply_size);
  bool awaits_batch(std::uint32_t being_answered) const;
  void flush();
  void send_held(Call& call);
  void send_joined(Parts& parts);
  void count(const Call& call, CommandResult result) const;
  void resume_links();
  void break_off(Break why);

  net::Stream& client_;
  net::Task& wake_;
  const Frontend* frontend_ = nullptr;
  upstream::PoolCounters* pool_counters_ = nullptr;
  net::List<Call, Pipeline> calls_;
  net::List<BackendLink, Pipeline> paused_;
  std::vector<Outage> outages_;
  net::Time last_outage_;  // all last as long as it does, for one command may meet several
  std::size_t held_ = 0;   // in the calls' replies
  std::size_t large_reply_ = 0;
  std::uint32_t length_ = 0;
  std::uint32_t unanswered_ = 0;
  std::uint32_t window_ = 8;  // the most that may be unanswered
  Break broken_ = Break::none;
  bool held_back_ = false;
  bool watched_ = false;
  net::Timer flush_timer_{[this] {
    flush();
    if (watched_) wake();
  }};
};

}  // namespace ringway::proxy
