// One request and its response on an HTTP/2 connection, at either end.
#pragma once

#include "http/answer.hpp"
#include "http/h2/field_list.hpp"
#include "net/spares.hpp"
#include "net/stream/byte_queue.hpp"

namespace ringway::http {

class Http2Connection;

/// The tag of the queue in which a stream waits to send: its head or, later, its next frame of data.
struct SendQueue;

/// Lives until its user has released it and the protocol has closed it.
class Http2Stream final : public Channel,
                          public net::Link<>,
                          public net::Link<Channel>,
                          public net::Link<SendQueue>,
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
  net::Time last_sent() const override;
  void release() override;

  /// Hands the stream to a user.
  ChannelPtr hold();
  Head& head() { return *head_; }
  bool head_overflowed() const { return head_bytes_ > head_limit; }
  bool head_conflicts() const { return host_conflict_; }
  std::size_t backlog() const { return output_.size(); }
  bool ended_in_order() const { return input_done_ && end_sent_; }

  void submit_request(const FieldList& fields);
  void submit_response(const Head& head, const FieldList& fields);
  /// In place of a response that cannot be sent. The rest of that is dropped.
  void answer_instead(const Problem& problem);
  /// For a request that has not been submitted.
  void move_to(Http2Connection& other);
  void reset(std::uint32_t code);
  void on_closed(Failure failure);

  std::unique_ptr<Head> withheld;  // a request that its connection could not submit at once
  std::size_t head_limit = 0;
  bool on_kept_connection = false;

 private:
  friend Http2Connection;

  /// Whether it may send a frame of data.
  enum class Turn : std::uint8_t { if_nobody_waits, waiting, granted, spent };

  void begin_fields();
  void add_field(std::string_view name, std::string_view value);
  void add_pseudo_field(std::string_view name, std::string_view value);
  void end_fields(bool ends_stream);
  void receive(std::string_view bytes);
  void end_input();
  void leave_connection();

  const nghttp2_data_provider* body_provider() const;
  bool take_turn();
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
  Turn turn_ = Turn::if_nobody_waits;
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
  bool replaced_ = false;  // by answer_instead()
};

}  // namespace ringway::http
