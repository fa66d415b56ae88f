// What both ends of an HTTP/1 connection share. It carries one exchange at a time, so it is its own channel.
#pragma once

#include "http/channel.hpp"
#include "http/h1/parser.hpp"
#include "http/h1/writer.hpp"
#include "net/spares.hpp"

namespace ringway::http {

class Http1Channel : public Channel, protected net::Stream::Handler {
 public:
  void send_data(std::string_view bytes) override;
  void send_end(const Fields& trailers) override;
  void pause() override;
  void resume() override;
  bool established() const final { return stream_ && stream_->established(); }
  bool congested() const final { return stream_ && stream_->congested(); }
  net::Time last_sent() const final { return stream_ ? stream_->last_sent() : net::Time(); }
  net::StreamPtr take_stream() final { return std::move(stream_); }

  /// The stream, while a body with a length is going out on it.
  net::Stream* body_stream() const { return framing_ == Framing::length ? stream_.get() : nullptr; }
  std::uint64_t length_left() const { return length_left_; }
  void count_spliced(std::size_t count) { length_left_ -= count; }

 protected:
  using Parsers = net::Spares<Http1Parser>;

  explicit Http1Channel(net::StreamPtr stream);
  ~Http1Channel() = default;

  /// An empty string to compose output in. One serves the whole thread.
  static std::string& scratch();
  void start_body(Framing framing, const Head& head);

  net::StreamPtr stream_;  // null once closed or taken
  Parsers::Ptr parser_;    // only while a message is coming in, or is being served
  std::uint64_t length_left_ = 0;
  Framing framing_ = Framing::none;
  bool output_done_ = false;
  bool input_done_ = false;
  bool keep_alive_ = true;
};

}  // namespace ringway::http
