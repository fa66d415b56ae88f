// Pumps bytes between two streams, for TCP and for WebSocket. It passes on a half-close as a
// half-close and a reset as a reset.
#pragma once

#include <functional>

#include "net/stream/stream.hpp"

namespace ringway::proxy {

class Tunnel {
 public:
  /// Called once, with what went wrong, if anything. Both streams are closed by then.
  using Done = std::function<void(std::string_view error)>;

  Tunnel(net::StreamPtr client, net::StreamPtr backend, Duration silence_limit, Done done);

  /// Closes both streams without calling `done`.
  void close();

  std::uint64_t from_client() const { return client_.received; }
  std::uint64_t from_backend() const { return backend_.received; }
  /// Called at the backend's first byte.
  std::function<void()> on_answer;
  bool backend_broke() const { return backend_.deaf && !client_.deaf; }

 private:
  struct End final : net::Stream::Handler {
    End(Tunnel& tunnel, End& other, net::StreamPtr stream)
        : tunnel(tunnel), other(other), stream(std::move(stream)) {}

    std::size_t on_data(std::string_view bytes) override;
    void on_spliced(std::size_t count) override;
    void on_end() override;
    void on_error(std::error_code error) override;
    void on_send_failed(std::error_code error) override;
    void on_writable() override;

    bool flushed() const { return deaf || stream->backlog() == 0; }

    Tunnel& tunnel;
    End& other;
    net::StreamPtr stream;
    std::uint64_t received = 0;
    bool ended = false;  // nothing more will come from it
    bool deaf = false;   // nothing more can be sent to it
  };

  void await_silence();
  void hurry();
  void review();
  void finish_with_reset();
  void on_silence();
  void finish(std::string_view error);

  End client_;
  End backend_;
  Duration silence_limit_;
  Done done_;
  bool reset_ = false;
  bool probing_ = false;  // the backend, by TCP keepalive
  net::Timer timer_{[this] { on_silence(); }};
};

}  // namespace ringway::proxy
