// What both ends of an HTTP/2 connection share, on nghttp2: its streams, flow control and output.
#pragma once

#include <vector>

#include <nghttp2/nghttp2.h>

#include "http/channel.hpp"
#include "net/spares.hpp"
#include "net/stream/byte_queue.hpp"

namespace ringway::http {

class Http2Connection;

/// Lives until its user has released it and the protocol has closed it.
class Http2Stream final : public Channel,
                          public net::Link<>,
                          public net::Link<Channel>,
                          public net::Pooled<Http2Stream>,
                          private net::Retirable {
 public:
  Http2Stream(Http2Connection& connection, std::int32_t id);

  void send_head(const Head& head) override;
  void send_data(std::string_view bytes) override;
  void send_end(const Fields& trailers) override;
  void pause() override { paused_ = true; }
  void resume() override;
  bool established() const override;
  bool congested() const override;
  net::Time last_sent() const override { return last_sent_; }
  void release() override;

  /// Hands the stream to a user.
  ChannelPtr hold();
  Head& head() { return *head_; }
  bool head_overflowed() const { return head_bytes_ > head_limit; }
  bool head_conflicts() const { return host_conflict_; }

  std::size_t head_limit = 0;
  bool on_kept_connection = false;

 private:
  friend Http2Connection;

  void begin_fields();
  void add_field(std::string_view name, std::string_view value);
  void add_pseudo_field(std::string_view name, std::string_view value);
  void end_fields(bool ends_stream);
  void receive(std::string_view bytes);
  void end_input();
  void on_closed(Failure failure);
  void reset(std::uint32_t code);

  ssize_t offer_output(std::size_t room, std::uint32_t& flags);
  void write_output(net::Stream& out, std::size_t size);
  void wake_output();

  Http2Connection* connection_;  // null once closed
  std::int32_t id_;              // 0 until a request is submitted
  net::Spares<Head>::Ptr head_;
  std::string cookies_;
  std::unique_ptr<Fields> trailers_in_;
  std::unique_ptr<Fields> trailers_out_;
  net::ByteQueue output_;
  net::Time last_sent_;
  std::size_t head_bytes_ = 0;
  std::size_t unacknowledged_ = 0;  // received while paused, and so not yet granted again
  bool held_ = false;
  bool paused_ = false;
  bool host_conflict_ = false;
  bool heard_ = false;
  bool head_done_ = false;
  bool input_done_ = false;
  bool head_sent_ = false;
  bool sends_body_ = false;
  bool output_deferred_ = false;
  bool output_done_ = false;
  bool end_sent_ = false;
};

class Http2Connection : protected net::Stream::Handler, private net::Task {
 protected:
  enum class Role : std::uint8_t { server, client };

  Http2Connection(net::StreamPtr stream, Role role, std::string_view scheme,
                  std::vector<nghttp2_settings_entry> settings);
  ~Http2Connection();

  /// Fails every stream and drops the connection. Calls on_dropped() once.
  void drop(const Failure& failure);
  void flush_later() { run_this_turn(); }

  net::StreamPtr stream_;  // null once dropped
  nghttp2_session* session_ = nullptr;
  std::size_t open_streams_ = 0;
  std::size_t held_streams_ = 0;
  net::Time last_heard_ = net::now();
  net::Time last_data_sent_;

 private:
  friend Http2Stream;
  struct Callbacks;

  virtual void on_stream_opened(Http2Stream& /*stream*/) {}
  /// A stream closed while its user still held it.
  virtual void on_abandoned() {}
  virtual void on_head(Http2Stream& stream) = 0;
  /// A stream no longer has a user, or is no longer open.
  virtual void on_released(bool unanswered) = 0;
  /// Neither side has anything more to say.
  virtual void on_finished() = 0;
  virtual void on_dropped() = 0;

  std::size_t on_data(std::string_view bytes) override;
  void on_end() override { on_error({}); }
  void on_error(std::error_code error) override;
  void on_writable() override;
  void run() override;

  Role role_;
  std::string_view scheme_;
  bool announced_ = false;
  bool finished_ = false;
  net::List<Http2Stream> streams_;
  net::List<Http2Stream, Channel> writable_;  // told once nghttp2 has returned
};

}  // namespace ringway::http
