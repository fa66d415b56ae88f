// A request on its way to one backend.
#pragma once

#include "net/stream/byte_queue.hpp"
#include "proxy/dispatch.hpp"
#include "proxy/http/private_connections.hpp"

namespace ringway::proxy {

/// Fits a request's head to each backend, just before it is sent there.
class Addresser {
 public:
  virtual void address_to(const upstream::LocalBackend& backend) = 0;

 protected:
  ~Addresser() = default;
};

/// How a request is sent.
struct SendOptions {
  upstream::LocalPool* pool;
  const http::Head* head;
  Duration connect_timeout;
  Duration response_timeout;
  std::size_t head_limit;
  std::shared_ptr<PrivateConnections> private_connections;  // null until the client has needed any
  std::uint64_t key_hash;                                   // of the target, where there is no key
  Addresser* addresser = nullptr;

  bool carries_login() const { return private_connections && private_connections->carry_login; }
};

/// Whether the client holds its body back until it gets 100 Continue.
bool awaits_continue(const http::Head& request);

/// A request with as much of its body as is kept for sending again.
class HeldRequest {
 public:
  explicit HeldRequest(SendOptions options)
      : options(std::move(options)), limit_(this->options.pool->settings().retry.body_buffer) {}

  /// While it is `needed`, the body is kept whatever its size. Backpressure bounds that.
  void add_data(std::string_view bytes, bool needed);
  void add_end(const http::Fields& trailers);
  void forget_body();

  /// Whether the client has neither sent any of its body nor been asked for it.
  bool withheld() const { return whole_ && body_.empty() && awaits_continue(*options.head); }
  std::size_t size() const { return body_.size(); }
  const http::Fields& trailers() const { return trailers_ ? *trailers_ : http::no_trailers; }
  void for_each_part(auto visit) const { body_.for_each(visit); }
  bool complete() const { return complete_; }
  /// `sent` says whether a backend may have acted on it.
  bool can_repeat(bool sent) const;
  void send_to(http::Channel& backend) const;

  SendOptions options;

 private:
  std::size_t limit_;
  net::ByteQueue body_;
  std::unique_ptr<http::Fields> trailers_;
  bool whole_ = true;
  bool complete_ = false;
};

/// Times the backend, tells the pool how it did, and sends again by itself if a kept connection was stale.
class Attempt final : private http::Channel::Listener, private upstream::LocalBackend::Waiter {
 public:
  class Observer : public http::Channel::Listener {
   public:
    /// The backend answers nobody. The attempt goes on unless it is stopped.
    virtual void on_silent() = 0;

   protected:
    ~Observer() = default;
  };

  Attempt(const HeldRequest& request, Observer& listener) : request_(request), listener_(listener) {}

  /// Sends what is held. Ends the attempt before, if there was one.
  void start(upstream::Lease lease);
  void stop();

  void send_data(std::string_view bytes);
  /// After HeldRequest::add_end().
  void send_end();
  void set_paused(bool paused);
  void splice_body_to(http::Channel& client) { channel_->splice_body_to(client); }
  net::StreamPtr take_stream();

  bool running() const { return channel_ != nullptr; }
  bool congested() const { return channel_ && channel_->congested(); }
  /// Whether the backend may yet turn the request down unread.
  bool may_be_refused() const;
  const upstream::Lease& lease() const { return lease_; }
  std::optional<net::Time> connected() const { return connected_; }

 private:
  void open(bool fresh);
  http::ClientPool& connections();
  void watch();
  void on_timeout();

  void on_head(http::Head& response) override;
  void on_data(std::string_view bytes) override;
  void on_spliced(std::size_t count) override;
  void on_end(const http::Fields& trailers) override;
  void on_writable() override;
  void on_failure(const http::Failure& failure) override;
  void on_silent() override { listener_.on_silent(); }

  upstream::LocalPool& pool() const { return *request_.options.pool; }

  const HeldRequest& request_;
  Observer& listener_;
  upstream::Lease lease_;
  std::shared_ptr<http::ClientPool> special_connections_;
  http::ChannelPtr channel_;  // after what it must not outlive
  net::Time started_;
  std::optional<net::Time> connected_;
  bool resent_ = false;
  bool paused_ = false;
  bool answered_ = false;
  bool invited_ = false;  // the client has been asked for its body, or has not waited for that
  bool blocked_ = false;  // it has been congested, and has not taken all since
  std::uint8_t interim_heads_ = 0;
  net::Timer timer_{[this] { on_timeout(); }};
};

}  // namespace ringway::proxy
