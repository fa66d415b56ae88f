// One request and its response on a connection of any version, towards a client or a backend.
// Each way, a message is a head, data and an end. Interim heads may come before a response's own.
#pragma once

#include <memory>
#include <optional>
#include <string_view>
#include <system_error>

#include "http/head.hpp"
#include "net/stream/stream.hpp"

namespace ringway::http {

enum class Fault : std::uint8_t {
  refused,
  connect_timeout,
  unreachable,
  shortage,  // of this host's descriptors or memory
  tls,
  certificate,
  closed,
  malformed,
  head_too_large,  // a response's for Ringway or, if it was not sent, a request's for its backend
  timeout,
};

constexpr std::size_t fault_count = static_cast<std::size_t>(Fault::timeout) + 1;

constexpr bool is_failure_to_connect(Fault fault) {
  return fault <= Fault::certificate && fault != Fault::shortage;
}

struct Failure {
  Fault fault;
  bool sent = true;    // the peer may have acted on the request
  bool stale = false;  // the peer gave up a kept connection, which says nothing about its health
  std::error_code cause = {};
  std::optional<std::uint32_t> reset = {};  // the code with which an HTTP/2 stream was reset

  /// For a stream that ended or broke.
  static Failure of(const net::Stream& stream, std::error_code cause);
  std::string describe() const;
};

/// A channel never calls its listener from inside a call to it.
class Channel {
 public:
  class Listener {
   public:
    /// A response's head, which is the listener's to change until it returns.
    virtual void on_head(Head& /*head*/) {}
    virtual void on_data(std::string_view bytes) = 0;
    /// Data went straight to the sink of splice_body_to().
    virtual void on_spliced(std::size_t /*count*/) {}
    virtual void on_end(const Fields& trailers) = 0;
    virtual void on_writable() {}
    /// The last call. After a malformed request an answer can still be sent.
    virtual void on_failure(const Failure& failure) = 0;

   protected:
    ~Listener() = default;
  };

  void set_listener(Listener& listener) { listener_ = &listener; }

  virtual void send_head(const Head& head) = 0;
  virtual void send_data(std::string_view bytes) = 0;
  virtual void send_end(const Fields& trailers) = 0;

  /// What has already been received may still be delivered.
  virtual void pause() = 0;
  virtual void resume() = 0;

  /// While this is on, an HTTP/1 client that closes or half-closes fails the request, paused or not. Off
  /// goes back to ServerOptions::cancel_on_close. An HTTP/2 client that leaves always fails it.
  virtual void set_cancel_on_close(bool /*on*/) {}

  virtual bool established() const = 0;
  /// Whether the sender should wait for on_writable().
  virtual bool congested() const = 0;
  virtual net::Time last_sent() const = 0;

  /// Lets a large response body bypass user space, where both ends are plain HTTP/1 and it has a length.
  /// `sink` has been sent the head, and is released after this channel.
  virtual void splice_body_to(Channel& /*sink*/) {}

  /// After a 101, the stream that carries the new protocol.
  virtual net::StreamPtr take_stream() { return nullptr; }

  /// Ends the listener's part. A message left unfinished is aborted, so that the peer can tell.
  virtual void release() = 0;

 protected:
  ~Channel() = default;

  void fail(const Failure& failure) {
    if (listener_ != nullptr) std::exchange(listener_, nullptr)->on_failure(failure);
  }

  Listener* listener_ = nullptr;
};

struct Release {
  void operator()(Channel* channel) const { channel->release(); }
};

using ChannelPtr = std::unique_ptr<Channel, Release>;

inline const Fields no_trailers;

}  // namespace ringway::http
