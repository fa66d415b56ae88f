// A request on its way to one backend.
#pragma once

#include "net/stream/byte_queue.hpp"
#include "proxy/dispatch.hpp"

namespace ringway::proxy {

/// The backend connections that have carried one client's PROXY header, and so can serve nobody else.
class PrivateConnections {
 public:
  explicit PrivateConnections(const net::Endpoints& endpoints) : endpoints_(endpoints) {}

  std::shared_ptr<http::ClientPool> to(const std::shared_ptr<upstream::LocalBackend>& backend,
                                       config::HttpVersion version);

 private:
  struct Entry {
    std::weak_ptr<upstream::LocalBackend> backend;
    config::HttpVersion version;
    std::shared_ptr<http::ClientPool> connections;
  };

  net::Endpoints endpoints_;
  std::vector<Entry> entries_;
};

/// How a request is sent.
struct SendOptions {
  upstream::LocalPool* pool;
  const http::Head* head;
  Duration connect_timeout;
  Duration response_timeout;
  std::size_t head_limit;
  std::shared_ptr<PrivateConnections> private_connections;  // null unless the pool sends the PROXY protocol
};

/// Whether the client holds its body back until it gets 100 Continue.
bool awaits_continue(const http::Head& request);

/// A request with as much of its body as is kept for sending again.
class HeldRequest {
 public:
  explicit HeldRequest(SendOptions options)
      : options(std::move(options)), limit_(this->options.pool->settings().retry.body_buffer) {}

  /// Until `may_be_sent`, the body is kept whatever its size. Backpressure bounds that.
  void add_data(std::string_view bytes, bool may_be_sent);
  void add_end(const http::Fields& trailers);
  void forget_body();

  /// Whether the client has neither sent any of its body nor been asked for it.
  bool withheld() const { return whole_ && body_.empty() && awaits_continue(*options.head); }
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
class Attempt final : private http::Channel::Listener {
 public:
  Attempt(const HeldRequest& request, http::Channel::Listener& listener)
      : request_(request), listener_(listener) {}

  /// Sends what is held. Ends the attempt before, if there was one.
  void start(upstream::Lease lease);
  void stop();

  void send_data(std::string_view bytes);
  void send_end(const http::Fields& trailers);
  void set_paused(bool paused);
  void splice_body_to(http::Channel& client) { channel_->splice_body_to(client); }
  net::StreamPtr take_stream();

  bool running() const { return channel_ != nullptr; }
  bool congested() const { return channel_ && channel_->congested(); }
  const upstream::Lease& lease() const { return lease_; }
  std::optional<net::Time> connected() const { return connected_; }

 private:
  void open(bool fresh);
  void watch();
  void on_timeout();

  void on_head(http::Head& response) override;
  void on_data(std::string_view bytes) override;
  void on_spliced(std::size_t count) override;
  void on_end(const http::Fields& trailers) override;
  void on_writable() override;
  void on_failure(const http::Failure& failure) override;

  upstream::LocalPool& pool() const { return *request_.options.pool; }

  const HeldRequest& request_;
  http::Channel::Listener& listener_;
  upstream::Lease lease_;
  std::shared_ptr<http::ClientPool> private_pool_;
  http::ChannelPtr channel_;  // after what it must not outlive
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
