// A TCP connection: connect along the key's order, then tunnel. The client's bytes wait until a backend
// has accepted, so a failover never loses or repeats any.
#include "proxy/session.hpp"

#include "http/answer.hpp"
#include "net/loop/callback.hpp"
#include "proxy/dispatch.hpp"
#include "proxy/tunnel.hpp"
#include "route/keys.hpp"

namespace ringway::proxy {
namespace {

using Timeouts = config::Route::Timeouts;

class TcpSession final : public Session, private net::Stream::Handler, private upstream::LocalPool::Pin {
 public:
  TcpSession(Sessions& sessions, Client client, net::StreamPtr stream)
      : Session(sessions),
        frontend_(client.port->frontend),
        destination_(*frontend_->destination_of(client.view(route::client_text(client.endpoints)))),
        client_(std::move(client)),
        client_stream_(std::move(stream)) {}

  void start() {
    client_stream_->set_handler(waiting_);
    client_stream_->pause();
    if (!destination_.pool) return refuse(ListenerError::no_route, "destination_not_found");
    dispatch_.pool = destination_.pool.get();
    const std::string address = route::client_text(client_.endpoints);
    dispatch_.key = destination_.key.read(client_.view(address), key_).key;
    if (dispatch_.lacks_required_key()) return refuse(ListenerError::no_key, "no_key");
    connect_next();
  }

  void close() override { end("shutdown"); }

 private:
  // Hears the client only while it is in the queue. Otherwise the stream is paused until the tunnel takes it.
  struct Waiting final : net::Stream::Handler {
    explicit Waiting(TcpSession& session) : session(session) {}

    std::size_t on_data(std::string_view bytes) override {
      constexpr std::size_t most_held = std::size_t{64} * 1024;
      heard = true;
      if (bytes.size() >= most_held) session.client_stream_->pause();
      return 0;
    }
    // A client that has sent something may only have half-closed, and its bytes are the backend's to read.
    void on_end() override {
      if (!heard) on_error({});
    }
    void on_error(std::error_code) override { session.end("client_closed"); }

    TcpSession& session;
    bool heard = false;
  };

  void connect_next() {
    backend_stream_.reset();
    lease_.end();
    client_stream_->pause();
    upstream::Lease next = dispatch_.next_backend();
    if (!next && dispatch_.wait(wake_)) return client_stream_->resume();
    if (!next) {
      count_result(true);
      return refuse(ListenerError::no_backend, last_error_.empty() ? dispatch_.problem().type : last_error_);
    }
    lease_ = std::move(next);
    backend_stream_ =
        lease_->dial(destination_.timeout(&Timeouts::connect, dispatch_.pool->settings().timeouts.connect),
                     net::proxy_header(lease_->endpoint()->proxy_protocol, client_.endpoints));
    backend_stream_->set_handler(*this);
  }

  // Whatever an established backend does first, the tunnel is told of it again.
  std::size_t on_data(std::string_view) override {
    on_writable();
    return 0;
  }
  void on_end() override { on_writable(); }

  void on_error(std::error_code error) override {
    if (backend_stream_->established()) return on_writable();
    const auto failure = http::Failure::of(*backend_stream_, error);
    dispatch_.pool->report_failure(*lease_.backend(), failure);
    last_error_ = http::problem_of(failure.fault).type;
    connect_next();
  }

  void on_writable() override {
    dispatch_.connected = net::now();
    dispatch_.pool->report_connected(*lease_.backend());
    dispatch_.pool->count_selection(lease_);
    count_result(false);
    dispatch_.pool->pin(*this, dispatch_.key, *lease_.backend());
    tunnel_.emplace(std::move(client_stream_), std::move(backend_stream_),
                    destination_.timeout(&Timeouts::tunnel, frontend_->settings().timeouts.tunnel),
                    [this](std::string_view error) { end(error); });
    tunnel_->on_answer = [this] { dispatch_.pool->report_status(*lease_.backend(), 0); };
  }

  void on_owner_changed() override { end("owner_changed"); }

  void count_result(bool has_failed) const {
    frontend_->counters.results.count(has_failed);
    dispatch_.pool->counters().results.count(has_failed);
  }

  void refuse(ListenerError kind, std::string_view error) {
    frontend_->counters.count(kind);
    end(error);
  }

  void end(std::string_view error) {
    unpin();
    dispatch_.leave_queue();
    wake_.cancel_run();
    if (tunnel_ && tunnel_->from_backend() == 0 && tunnel_->backend_broke()) report_break();
    if (tunnel_) tunnel_->close();
    client_stream_.reset();
    backend_stream_.reset();
    lease_.end();
    if (frontend_->access_log.enabled()) log(error);
    finish();
  }

  void report_break() const {
    const std::uint64_t key_hash = telemetry::key_hash(
        dispatch_.key.text.empty() ? client_.endpoints.client.ip.packed() : dispatch_.key.text);
    dispatch_.pool->report_failure(*lease_.backend(), {http::Fault::closed}, upstream::Casualty{key_hash});
  }

  void log(std::string_view error) const {
    const std::string address = route::client_text(client_.endpoints);
    auto record = dispatch_.record(*frontend_, address, "TCP", lease_);
    record.host = client_.server_name();
    record.error = error;
    record.received = tunnel_ ? tunnel_->from_client() : 0;
    record.sent = tunnel_ ? tunnel_->from_backend() : 0;
    frontend_->access_log.write(record);
  }

  std::shared_ptr<const Frontend> frontend_;
  const Frontend::Destination& destination_;
  Client client_;
  Waiting waiting_{*this};
  net::Callback<TcpSession, &TcpSession::connect_next> wake_{*this};
  std::string_view last_error_;
  std::string key_;
  Dispatch dispatch_;
  upstream::Lease lease_;
  net::StreamPtr client_stream_;
  net::StreamPtr backend_stream_;
  std::optional<Tunnel> tunnel_;
};

}  // namespace

Session& start_tcp_session(Sessions& sessions, Client client, net::StreamPtr stream) {
  auto* session = new TcpSession(sessions, std::move(client), std::move(stream));
  session->start();
  return *session;
}

}  // namespace ringway::proxy
