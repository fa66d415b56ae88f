// The backends' side of an exchange: one backend at a time, or several replicas at once.
#pragma once

#include "http/answer.hpp"
#include "proxy/http/attempt.hpp"
#include "proxy/session.hpp"

namespace ringway::proxy {

class Forwarder {
 public:
  /// Gets one response, whatever it took.
  class Listener {
   public:
    virtual void on_response_head(http::Head& response) = 0;
    virtual void on_response_data(std::string_view bytes) = 0;
    /// Data has gone to the client, copied or spliced.
    virtual void on_response_progress(std::size_t count) = 0;
    virtual void on_response_end(const http::Fields& trailers) = 0;
    virtual void on_backend_writable() = 0;
    /// Between two attempts, the request has joined or left the queue.
    virtual void on_queued(bool queued) = 0;
    virtual void on_backend_problem(const http::Problem& problem) = 0;

   protected:
    ~Listener() = default;
  };

  virtual void send_data(std::string_view bytes) = 0;
  virtual void send_end(const http::Fields& trailers) = 0;
  virtual void set_paused(bool paused) = 0;
  virtual bool congested() const = 0;
  virtual void splice_body_to(http::Channel& /*client*/) {}
  /// After a 101.
  virtual net::StreamPtr take_stream() { return nullptr; }
  /// The backend whose response this is, or the last that was tried.
  virtual const upstream::Lease& lease() const = 0;
  /// Whether a backend may have acted on the request.
  virtual bool was_sent() const { return true; }
  /// Gives the backend's permit back early, once the response has ended.
  virtual void release_backend() {}
  virtual void dispose() = 0;

 protected:
  ~Forwarder() = default;
};

/// Starts at the backend that was chosen, and goes on along the key's order.
net::Owned<Forwarder> start_failover(Forwarder::Listener& listener, Dispatch& dispatch, SendOptions options,
                                     upstream::Lease first);

/// How many replicas must answer this request. 0 if it is not replicated.
std::size_t quorum_for(const config::Pool& pool, const http::Head& request);
/// A quorum of `copies` is not empty.
net::Owned<Forwarder> start_replication(Forwarder::Listener& listener, Dispatch& dispatch,
                                        const SendOptions& options, Sessions& sessions,
                                        const std::shared_ptr<upstream::LocalPool>& pool,
                                        std::vector<upstream::Lease> copies);

/// What the choice of a backend has given a request.
struct Permits {
  upstream::Lease first;
  std::vector<upstream::Lease> copies;  // instead, for a replicated request
  Sessions& sessions;
  const std::shared_ptr<upstream::LocalPool>& pool;
};

/// One of the two above, with an escort where the pool's `moves` concern the request.
net::Owned<Forwarder> start_forwarder(Forwarder::Listener& listener, Dispatch& dispatch,
                                      SendOptions&& options, Permits&& permits);
net::Owned<Forwarder> start_unescorted(Forwarder::Listener& listener, Dispatch& dispatch,
                                       SendOptions&& options, Permits&& permits);

inline constexpr http::Problem missing_key =
    http::bad_request("the request lacks the key that chooses its backend");

}  // namespace ringway::proxy
