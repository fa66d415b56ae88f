// One request and its response, for every pairing of HTTP/1 and HTTP/2. It runs the stages, relays both
// ways under backpressure, and accounts for the result.
#pragma once

#include "net/loop/callback.hpp"
#include "proxy/http/forwarder.hpp"
#include "proxy/http/stages/compress.hpp"
#include "proxy/http/transaction.hpp"
#include "proxy/tunnel.hpp"

namespace ringway::proxy {

/// Owns itself, and ends when it releases the client's channel.
class Exchange final : public net::Pooled<Exchange>,
                       private http::Channel::Listener,
                       private Forwarder::Listener,
                       private stages::Compression::Output,
                       private net::Retirable {
 public:
  Exchange(Sessions& sessions, HttpClient& client, http::ChannelPtr channel, http::Head& request);

  /// Runs the stages, from the first or from the one that waited.
  void advance();

 private:
  /// One direction of the exchange.
  enum class Flow : std::uint8_t {
    awaited,  // a body whose client waits for 100 Continue, or a response before its head
    open,
    paused,  // until the receiver has taken all, not just until it is no longer congested
    done,
  };

  struct Pin final : upstream::LocalPool::Pin {
    explicit Pin(Exchange& exchange) : exchange(exchange) {}
    void on_owner_changed() override;
    Exchange& exchange;
  };

  void wait(Verdict verdict);
  void invite_body();
  void resume_upload();
  void forward();
  void pace_backend();
  void end_response(const http::Fields& trailers);
  void answer();
  void refuse(const http::Problem& problem);
  void open_tunnel();
  void watch_client();
  void on_client_timeout();
  void count();
  void finish(std::string_view error = {});
  void log() const;

  // From the client.
  void on_data(std::string_view bytes) override;
  void on_end(const http::Fields& sent_trailers) override;
  void on_writable() override;
  void on_failure(const http::Failure& failure) override;

  void on_response_head(http::Head& response) override;
  void on_response_data(std::string_view bytes) override;
  void on_response_progress(std::size_t count) override;
  void on_response_end(const http::Fields& trailers) override;
  void on_backend_writable() override;
  void on_queued(bool queued) override { channel_->set_cancel_on_close(queued); }
  void on_backend_problem(const http::Problem& problem) override;

  void on_compressed(std::string_view bytes) override;
  void on_compressed_end(const http::Fields& trailers) override { end_response(trailers); }
  void on_compression_failed() override { finish("proxy_internal_error"); }

  bool compresses() const {
    return transaction_.destination != nullptr && transaction_.line().settings.compress;
  }
  const upstream::Lease& lease() const { return forwarder_ ? forwarder_->lease() : transaction_.lease; }
  const config::Listener& listener() const { return transaction_.frontend->settings(); }
  Duration idle_timeout() const;

  Sessions& sessions_;
  http::ChannelPtr channel_;
  net::Callback<Exchange, &Exchange::advance> wake_{*this};
  Pin pin_{*this};
  Transaction transaction_;
  net::Owned<Forwarder> forwarder_;
  net::Owned<stages::Compression> compression_;
  std::unique_ptr<Tunnel> tunnel_;
  std::optional<net::Time> answered_;
  std::uint64_t received_ = 0;
  std::uint64_t sent_ = 0;
  int status_ = 0;  // once a final head has been sent
  std::size_t stage_ = 0;
  Verdict waits_ = Verdict::go_on;
  Flow upload_ = Flow::open;
  Flow download_ = Flow::awaited;
  net::Timer client_timer_{[this] { on_client_timeout(); }};
};

}  // namespace ringway::proxy
