#include "http/h2/connection.hpp"

#include <algorithm>
#include <new>

#include "base/text.hpp"

namespace ringway::http {
namespace {

// What a paused stream can still receive. The connection's window is granted again at once, so one
// stalled stream never holds up its neighbours.
constexpr std::uint32_t stream_window = 256 * 1024;
constexpr std::int32_t connection_window = 16 * 1024 * 1024;
// A peer that provokes frames and never reads them is dropped.
constexpr std::size_t most_queued_frames = 20'000;

// With nghttp2's 8, a head of 150 KiB would close the connection. This is room for the largest header_size.
constexpr std::size_t most_continuations = 80;

// Some distributions have added the limit to older versions, so only the declaration tells.
void allow_continuations(auto* options) {
  if constexpr (requires { nghttp2_option_set_max_continuations(options, most_continuations); })
    nghttp2_option_set_max_continuations(options, most_continuations);
}

std::string_view text_of(const std::uint8_t* bytes, std::size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

bool ends_stream(const nghttp2_frame& frame) {
  return (frame.hd.type == NGHTTP2_HEADERS || frame.hd.type == NGHTTP2_DATA) &&
         (frame.hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
}

}  // namespace

struct Http2Connection::Callbacks {
  static Http2Connection& connection(void* user) { return *static_cast<Http2Connection*>(user); }

  static Http2Stream* stream(nghttp2_session* session, std::int32_t id) {
    return static_cast<Http2Stream*>(nghttp2_session_get_stream_user_data(session, id));
  }

  static int on_begin_headers(nghttp2_session* session, const nghttp2_frame* frame, void* user) {
    Http2Connection& self = connection(user);
    if (!self.stream_ || frame->hd.type != NGHTTP2_HEADERS) return 0;
    if (self.role_ == Role::server && frame->headers.cat == NGHTTP2_HCAT_REQUEST) {
      auto* opened = new Http2Stream(self, frame->hd.stream_id);
      nghttp2_session_set_stream_user_data(session, frame->hd.stream_id, opened);
      self.on_stream_opened(*opened);
    }
    if (Http2Stream* target = stream(session, frame->hd.stream_id)) target->begin_fields();
    return 0;
  }

  static int on_header(nghttp2_session* session, const nghttp2_frame* frame, const std::uint8_t* name,
                       std::size_t name_size, const std::uint8_t* value, std::size_t value_size, std::uint8_t,
                       void*) {
    if (Http2Stream* target = stream(session, frame->hd.stream_id))
      target->add_field(text_of(name, name_size), text::trim(text_of(value, value_size)));
    return 0;
  }

  // Without this, nghttp2 would drop the field and pass the rest of the message.
  static int on_invalid_header(nghttp2_session* session, const nghttp2_frame* frame, const std::uint8_t*,
                               std::size_t, const std::uint8_t*, std::size_t, std::uint8_t, void*) {
    nghttp2_submit_rst_stream(session, 0, frame->hd.stream_id, NGHTTP2_PROTOCOL_ERROR);
    return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
  }

  static int on_invalid_frame(nghttp2_session*, const nghttp2_frame* frame, int error, void* user) {
    if (error == NGHTTP2_ERR_REFUSED_STREAM) connection(user).on_reset(frame->hd.stream_id);
    return 0;
  }

  static int on_frame(nghttp2_session* session, const nghttp2_frame* frame, void* user) {
    // nghttp2 reads on to the end of its input, though a frame before may have ended the connection's owner.
    if (!connection(user).stream_) return 0;
    if (frame->hd.type == NGHTTP2_SETTINGS && (frame->hd.flags & NGHTTP2_FLAG_ACK) == 0)
      connection(user).on_settings();
    Http2Stream* target = stream(session, frame->hd.stream_id);
    if (target == nullptr) return 0;
    if (frame->hd.type == NGHTTP2_HEADERS) target->end_fields(ends_stream(*frame));
    if (ends_stream(*frame)) target->end_input();
    return 0;
  }

  static int on_data(nghttp2_session* session, std::uint8_t, std::int32_t id, const std::uint8_t* bytes,
                     std::size_t size, void*) {
    nghttp2_session_consume_connection(session, size);
    if (Http2Stream* target = stream(session, id)) target->receive(text_of(bytes, size));
    return 0;
  }

  static int on_frame_sent(nghttp2_session* session, const nghttp2_frame* frame, void* user) {
    if (frame->hd.type == NGHTTP2_RST_STREAM) connection(user).on_reset(frame->hd.stream_id);
    Http2Stream* target = stream(session, frame->hd.stream_id);
    if (target == nullptr) return 0;
    target->head_sent_ = target->head_sent_ || frame->hd.type == NGHTTP2_HEADERS;
    if (!ends_stream(*frame)) return 0;
    target->end_sent_ = true;
    if ((!target->held_ || target->replaced_) && !target->input_done_) target->reset(NGHTTP2_NO_ERROR);
    return 0;
  }

  static int on_stream_close(nghttp2_session* session, std::int32_t id, std::uint32_t code, void*) {
    Http2Stream* target = stream(session, id);
    if (target == nullptr) return 0;
    // A refused stream was not acted on (RFC 9113, section 8.7).
    const bool refused = code == NGHTTP2_REFUSED_STREAM && !target->heard_;
    target->on_closed({.fault = code == NGHTTP2_PROTOCOL_ERROR ? Fault::malformed : Fault::closed,
                       .sent = !refused,
                       .stale = refused,
                       .reset = code});
    return 0;
  }

  static int send_data(nghttp2_session* session, nghttp2_frame* frame, const std::uint8_t* frame_head,
                       std::size_t size, nghttp2_data_source*, void* user) {
    Http2Connection& self = connection(user);
    Http2Stream* source = stream(session, frame->hd.stream_id);
    if (source == nullptr) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    constexpr std::size_t frame_head_size = 9;
    self.stream_->write(text_of(frame_head, frame_head_size));
    source->write_output(*self.stream_, size);
    return self.stream_->congested() ? NGHTTP2_ERR_PAUSE : 0;
  }

  static const nghttp2_session_callbacks* table() {
    static const nghttp2_session_callbacks* const callbacks = [] {
      nghttp2_session_callbacks* made = nullptr;
      if (nghttp2_session_callbacks_new(&made) != 0) throw std::bad_alloc();
      nghttp2_session_callbacks_set_on_begin_headers_callback(made, on_begin_headers);
      nghttp2_session_callbacks_set_on_header_callback(made, on_header);
      nghttp2_session_callbacks_set_on_invalid_header_callback(made, on_invalid_header);
      nghttp2_session_callbacks_set_on_invalid_frame_recv_callback(made, on_invalid_frame);
      nghttp2_session_callbacks_set_on_frame_recv_callback(made, on_frame);
      nghttp2_session_callbacks_set_on_data_chunk_recv_callback(made, on_data);
      nghttp2_session_callbacks_set_on_frame_send_callback(made, on_frame_sent);
      nghttp2_session_callbacks_set_on_stream_close_callback(made, on_stream_close);
      nghttp2_session_callbacks_set_send_data_callback(made, send_data);
      return made;
    }();
    return callbacks;
  }
};

Http2Connection::Http2Connection(net::StreamPtr stream, Role role,
                                 std::vector<nghttp2_settings_entry> settings)
    : stream_(std::move(stream)), role_(role) {
  nghttp2_option* options = nullptr;
  if (nghttp2_option_new(&options) != 0) throw std::bad_alloc();
  nghttp2_option_set_no_auto_window_update(options, 1);
  nghttp2_option_set_no_closed_streams(options, 1);
  nghttp2_option_set_max_send_header_block_length(options, std::size_t{2} << 20);
  nghttp2_option_set_no_rfc9113_leading_and_trailing_ws_validation(options, 1);
  allow_continuations(options);
  const auto make = role == Role::server ? nghttp2_session_server_new2 : nghttp2_session_client_new2;
  const int status = make(&session_, Callbacks::table(), this, options);
  nghttp2_option_del(options);
  if (status != 0) throw std::bad_alloc();

  settings.push_back({NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, stream_window});
  settings.push_back({NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1});
  nghttp2_submit_settings(session_, 0, settings.data(), settings.size());
  nghttp2_session_set_local_window_size(session_, 0, 0, connection_window);
  stream_->set_handler(*this);
  announced_ = stream_->established();
}

Http2Connection::~Http2Connection() {
  nghttp2_session_del(session_);
}

std::size_t Http2Connection::on_data(std::string_view bytes) {
  last_heard_ = net::now();
  if (finished_) return bytes.size();
  const ssize_t result =
      nghttp2_session_mem_recv(session_, reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size());
  if (result < 0 || nghttp2_session_get_outbound_queue_size(session_) > most_queued_frames) {
    drop({Fault::malformed});
  } else if (stream_) {
    flush_later();
  }
  return bytes.size();
}

net::Time Http2Connection::last_progress() const {
  return stream_ && stream_->backlog() > 0 ? std::max(last_data_sent_, stream_->last_sent())
                                           : last_data_sent_;
}

void Http2Connection::on_error(std::error_code error) {
  drop(Failure::of(*stream_, error));
}

void Http2Connection::on_writable() {
  if (!std::exchange(announced_, true)) {
    for (Http2Stream& waiting : streams_) writable_.push_back(waiting);
  }
  flush_later();
}

// nghttp2 would send all of one stream before any of the next. So streams defer their data, and whenever
// nghttp2 has room and nothing to put in it, the one that has waited longest may send a frame.
bool Http2Connection::grant_turn() {
  if (awaiting_turn_.empty() || nghttp2_session_get_remote_window_size(session_) <= 0) return false;
  Http2Stream& next = awaiting_turn_.front();
  awaiting_turn_.pop_front();
  next.turn_ = Http2Stream::Turn::granted;
  nghttp2_session_resume_data(session_, next.id_);
  return true;
}

void Http2Connection::run() {
  while (stream_ && !stream_->congested()) {
    const std::uint8_t* bytes = nullptr;
    const ssize_t size = nghttp2_session_mem_send(session_, &bytes);
    if (size < 0) return drop({Fault::malformed});
    if (!stream_) break;
    if (size > 0) {
      stream_->write(text_of(bytes, static_cast<std::size_t>(size)));
    } else if (stream_->congested() || !grant_turn()) {
      break;
    }
  }
  while (!writable_.empty()) {
    Http2Stream& ready = writable_.front();
    writable_.pop_front();
    if (ready.listener_ != nullptr) ready.listener_->on_writable();
  }
  if (!stream_ || nghttp2_session_want_read(session_) != 0 || nghttp2_session_want_write(session_) != 0)
    return;
  if (std::exchange(finished_, true)) return;
  // After a protocol error nghttp2 leaves its streams as they are.
  while (!streams_.empty()) streams_.front().on_closed({Fault::malformed, streams_.front().head_sent_});
  if (stream_) on_finished();
}

void Http2Connection::drop(const Failure& failure) {
  if (!stream_) return;
  stream_.reset();
  while (!streams_.empty()) {
    Http2Stream& open = streams_.front();
    open.on_closed({failure.fault, failure.sent && open.head_sent_,
                    failure.fault == Fault::closed && open.on_kept_connection && !open.heard_,
                    failure.cause});
  }
  cancel_run();
  on_dropped();
}

}  // namespace ringway::http
