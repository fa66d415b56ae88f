// A connection to a Redis or memcached server. Replies come in the order of commands, so it is a queue of
// calls. Nothing is sent until it is ready, and nothing is ever sent twice.
#pragma once

#include "kv/dialect.hpp"
#include "proxy/kv/call.hpp"

namespace ringway::proxy {

class Shard;

inline constexpr Duration blocked_check_interval = 250ms;

/// It is in one of its shard's lists, and in a pipeline's while it is paused for that client.
class BackendLink final : public net::Link<Shard>,
                          public net::Link<Pipeline>,
                          private net::Retirable,
                          private net::Stream::Handler {
 public:
  enum class Use : std::uint8_t {
    shared,
    exclusive,  // one command at a time
    withdrawn,  // it finishes what it has, and closes
  };

  BackendLink(Shard& shard, kv::Wire wire, Use use);

  bool can_send() const { return ready_ && stream_->backlog() < kv::most_shared_size; }
  /// Wakes the pipeline when it can send, or never will.
  void await(Pipeline& pipeline);
  bool is_awaited() const { return !waiting_.empty(); }

  void write(std::string_view bytes);
  /// For the command that has just been written, or begun.
  void expect(Call& call, const kv::Order& order);
  void end_upload() { uploading_ = false; }
  /// Ends a blocked command without losing what it may be taking just now: the server either answers it or
  /// closes. `why` must be a literal.
  void unblock(std::string_view why);
  void resume();
  void abandon(Call& call);
  void withdraw();
  /// Fails what it holds, without blaming the backend.
  void close(std::string_view why);

 private:
  std::size_t on_data(std::string_view bytes) override;
  void on_writable() override;
  void on_end() override { on_error({}); }
  void on_error(std::error_code error) override;
  // Replies may still be there to read.
  void on_send_failed(std::error_code) override {}
  void on_timeout();

  std::size_t read_greeting(std::string_view bytes);
  std::size_t read_replies(std::string_view bytes);
  void send_gathered();
  void become_ready();
  void follow_slow_client(const Call& call);
  void rest();
  void wake_waiting();
  void fail(const http::Failure& failure, std::string_view why);

  Shard& shard_;
  kv::Wire wire_;
  Use use_;
  kv::ReplyScanner scanner_{wire_};
  net::StreamPtr stream_;
  net::List<Call, BackendLink> calls_;
  net::List<Pipeline, Pipeline> waiting_;
  std::string gathered_;                       // commands that leave when the server next answers
  net::Clock::duration quickest_answer_ = 1h;  // of late
  std::uint32_t wanted_ = 0;                   // the calls whose clients are still there
  std::uint32_t greetings_left_ = 0;
  bool ready_ = false;
  bool uploading_ = false;
  bool paused_ = false;
  std::optional<net::Time> blocked_until_;
  std::string_view why_unblocked_;
  net::Timer timer_{[this] { on_timeout(); }};
};

}  // namespace ringway::proxy
