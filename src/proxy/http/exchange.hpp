// One request and its response, for every pairing of HTTP/1 and HTTP/2: route, key, forward, relay, log.
#pragma once

#include "proxy/http/forwarder.hpp"
#include "proxy/tunnel.hpp"

namespace ringway::proxy {

/// What the requests on one client connection share.
struct HttpClient : Client {
  std::string address;  // as text; empty on a Unix socket
  std::shared_ptr<PrivateConnections> private_connections = {};
};

/// Owns itself, and ends when it releases the client's channel.
class Exchange final : public net::Pooled<Exchange>,
                       private http::Channel::Listener,
                       private Forwarder::Listener,
                       private upstream::LocalPool::Pin,
                       private net::Retirable {
 public:
  Exchange(HttpClient& client, http::ChannelPtr channel, http::Head& request);

  void start(Sessions& sessions);

 private:
  // Text that must outlast changes to the head. Its memory is reused from request to request.
  struct Notes {
    std::string key;
    std::string client_ip;
    std::string target;
    std::string host;
    std::string error;
  };

  void identify_client(bool trusted);
  void forward(Sessions& sessions);
  void answer(http::Answer answer);
  void refuse(const http::Problem& problem);
  void edit_response(http::Head& response) const;
  void open_tunnel();
  void watch_client();
  void on_client_timeout();
  void count();
  void finish(std::string_view error = {});
  void log() const;

  // From the client.
  void on_data(std::string_view bytes) override;
  void on_end(const http::Fields& trailers) override;
  void on_writable() override;
  void on_failure(const http::Failure& failure) override;

  void on_response_head(http::Head& response) override;
  void on_response_data(std::string_view bytes) override;
  void on_response_progress(std::size_t count) override;
  void on_response_end(const http::Fields& trailers) override;
  void on_backend_writable() override;
  void on_backend_problem(const http::Problem& problem) override;

  void on_owner_changed() override;

  const upstream::Lease& lease() const;

  HttpClient& client_;
  std::shared_ptr<const Frontend> frontend_;
  const Frontend::Destination* destination_ = nullptr;
  http::ChannelPtr channel_;
  http::Head& request_;
  net::Spares<Notes>::Ptr notes_ = net::Spares<Notes>::take();
  Dispatch dispatch_;
  net::Owned<Forwarder> forwarder_;
  std::unique_ptr<Tunnel> tunnel_;

  std::optional<net::Time> answered_;
  std::uint64_t received_ = 0;
  std::uint64_t sent_ = 0;
  int status_ = 0;  // once a final head has been sent
  bool issued_cookie_ = false;
  bool client_paused_ = false;
  bool backend_paused_ = false;  // until the client has taken all, not just until it is no longer congested
  bool request_done_ = false;
  bool response_done_ = false;
  bool counted_ = false;
  net::Timer client_timer_{[this] { on_client_timeout(); }};
};

}  // namespace ringway::proxy
