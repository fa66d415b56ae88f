#include "http/h2/stream.hpp"

#include "base/text.hpp"
#include "http/h2/connection.hpp"

namespace ringway::http {
namespace {

constexpr std::size_t congestion_mark = std::size_t{32} * 1024;

}  // namespace

Http2Stream::Http2Stream(Http2Connection& connection, std::int32_t id) : connection_(&connection), id_(id) {
  connection.streams_.push_back(*this);
  ++connection.open_streams_;
}

ChannelPtr Http2Stream::hold() {
  held_ = true;
  ++connection_->held_streams_;
  return ChannelPtr(this);
}

void Http2Stream::move_to(Http2Connection& other) {
  leave_connection();
  connection_ = &other;
  other.streams_.push_back(*this);
  ++other.open_streams_;
  ++other.held_streams_;
}

// Input

void Http2Stream::begin_fields() {
  heard_ = true;
  head_bytes_ = 0;
  if (head_done_) {
    trailers_in_ = std::make_unique<Fields>();
    return;
  }
  if (!head_) head_ = net::Spares<Head>::take();
  head_->clear();
  head_->version = Version::http2;
}

void Http2Stream::add_field(std::string_view name, std::string_view value) {
  head_bytes_ += weight_of_field(name, value);
  if (head_overflowed()) return;
  if (name.starts_with(':')) return add_pseudo_field(name, value);
  const Name id = classify(name);
  if (head_done_) {
    if (id == Name::other) trailers_in_->add(id, name, value);
  } else if (id == Name::content_length) {
    head_->length = text::to_number<std::uint64_t>(value);
  } else if (id == Name::te) {
    head_->accepts_trailers = true;
  } else if (id == Name::cookie) {
    if (!value.empty()) cookies_.append(cookies_.empty() ? "" : "; ").append(value);
  } else if (id == Name::host && head_->fields.has(id)) {
    host_conflict_ = host_conflict_ || !text::iequals(head_->fields.find(id).value_or(""), value);
  } else if (!is_hop_by_hop(id)) {
    head_->fields.add(id, name, value);
  }
}

// nghttp2 has checked that each comes once, first, and with valid characters.
void Http2Stream::add_pseudo_field(std::string_view name, std::string_view value) {
  if (name == ":method") head_->method = value;
  if (name == ":path") head_->target = value;
  if (name == ":scheme") head_->target_scheme = value == "https" ? "https" : "http";
  if (name == ":protocol") head_->upgrade = value;
  if (name == ":authority") head_->fields.add(Name::host, "host", value);
  if (name == ":status") head_->status = text::to_number<int>(value).value_or(0);
}

void Http2Stream::end_fields(bool ends_stream) {
  const bool is_response = connection_->role_ == Http2Connection::Role::client;
  if (head_overflowed() && (head_done_ || is_response)) {
    reset(NGHTTP2_CANCEL);
    return fail({head_done_ ? Fault::malformed : Fault::head_too_large});
  }
  if (head_done_) return;
  if (is_response && head_->status < 100) {
    reset(NGHTTP2_PROTOCOL_ERROR);
    return fail({Fault::malformed});
  }
  if (!cookies_.empty()) head_->fields.add(Name::cookie, "cookie", std::exchange(cookies_, {}));
  head_->has_body = !ends_stream && !(is_response && is_bodiless(head_->status));
  head_done_ = !is_response || !head_->is_interim();
  connection_->on_head(*this);
  if (is_response && listener_ != nullptr) listener_->on_head(*head_);
}

void Http2Stream::receive(std::string_view bytes) {
  unacknowledged_ += bytes.size();
  if (listener_ != nullptr && !bytes.empty()) listener_->on_data(bytes);
  if (!paused_) resume();
}

void Http2Stream::resume() {
  paused_ = false;
  if (connection_ == nullptr || unacknowledged_ == 0) return;
  nghttp2_session_consume_stream(connection_->session_, id_, std::exchange(unacknowledged_, 0));
  connection_->flush_later();
}

void Http2Stream::end_input() {
  input_done_ = true;
  if (listener_ != nullptr) listener_->on_end(trailers_in_ ? *trailers_in_ : no_trailers);
}

// Output

void Http2Stream::send_head(const Head& head) {
  if (connection_ == nullptr) return;
  const bool is_request = connection_->role_ == Http2Connection::Role::client;
  sends_body_ = head.has_body && (is_request || head_->method != "HEAD");
  connection_->flush_later();
  connection_->send_head(*this, head);
}

void Http2Stream::submit_request(const FieldList& fields) {
  id_ = nghttp2_submit_request(connection_->session_, nullptr, fields.data(), fields.size(), body_provider(),
                               this);
}

void Http2Stream::submit_response(const Head& head, const FieldList& fields) {
  if (head.is_interim()) {
    nghttp2_submit_headers(connection_->session_, 0, id_, nullptr, fields.data(), fields.size(), nullptr);
  } else {
    nghttp2_submit_response(connection_->session_, id_, fields.data(), fields.size(), body_provider());
  }
}

void Http2Stream::answer_instead(const Problem& problem) {
  if (connection_ == nullptr) return;
  const Answer answer = answer_to(problem, head_.get());
  sends_body_ = answer.head.has_body && head_->method != "HEAD";
  submit_response(answer.head, FieldList(answer.head));
  send_data(answer.body);
  output_done_ = replaced_ = true;
  connection_->flush_later();
}

const nghttp2_data_provider* Http2Stream::body_provider() const {
  static constexpr nghttp2_data_provider provider{
      {},
      [](nghttp2_session* owner, std::int32_t id, std::uint8_t*, std::size_t room, std::uint32_t* flags,
         nghttp2_data_source*, void*) -> ssize_t {
        auto* self = static_cast<Http2Stream*>(nghttp2_session_get_stream_user_data(owner, id));
        return self != nullptr ? self->offer_output(room, *flags)
                               : ssize_t{NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE};
      }};
  return sends_body_ ? &provider : nullptr;
}

void Http2Stream::send_data(std::string_view bytes) {
  if (connection_ == nullptr || !sends_body_ || output_done_) return;
  output_.append(bytes);
  wake_output();
}

void Http2Stream::send_end(const Fields& trailers) {
  if (std::exchange(output_done_, true) || connection_ == nullptr || !sends_body_) return;
  if (!trailers.empty()) trailers_out_ = std::make_unique<Fields>(trailers);
  wake_output();
}

void Http2Stream::wake_output() {
  if (std::exchange(output_deferred_, false)) nghttp2_session_resume_data(connection_->session_, id_);
  connection_->flush_later();
}

bool Http2Stream::take_turn() {
  auto& queue = connection_->awaiting_turn_;
  if (turn_ == Turn::granted || (turn_ == Turn::if_nobody_waits && queue.empty())) {
    turn_ = Turn::spent;
    return true;
  }
  if (std::exchange(turn_, Turn::waiting) != Turn::waiting) queue.push_back(*this);
  return false;
}

ssize_t Http2Stream::offer_output(std::size_t room, std::uint32_t& flags) {
  output_deferred_ = output_.empty() && !output_done_;
  if (output_deferred_ || (!output_.empty() && !take_turn())) return NGHTTP2_ERR_DEFERRED;
  flags |= NGHTTP2_DATA_FLAG_NO_COPY;
  if (output_done_ && output_.size() <= room) {
    flags |= NGHTTP2_DATA_FLAG_EOF;
    if (trailers_out_) {
      flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
      const FieldList trailers(*trailers_out_);
      if (!connection_->admit_trailers(trailers.weight())) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
      nghttp2_submit_trailer(connection_->session_, id_, trailers.data(), trailers.size());
    }
  }
  return static_cast<ssize_t>(std::min(room, output_.size()));
}

void Http2Stream::write_output(net::Stream& out, std::size_t size) {
  while (size > 0) {
    const std::string_view part = output_.front().substr(0, size);
    out.write(part);
    output_.drop(part.size());
    size -= part.size();
  }
  last_sent_ = connection_->last_data_sent_ = net::now();
  if (output_.empty() && !net::Link<Channel>::is_linked()) connection_->writable_.push_back(*this);
}

// A stream that has data and leave to send it waits only for the connection, and stalls only if that does.
net::Time Http2Stream::last_sent() const {
  const bool ready = connection_ != nullptr && !output_.empty() &&
                     nghttp2_session_get_stream_remote_window_size(connection_->session_, id_) > 0;
  return ready ? connection_->last_progress() : last_sent_;
}

bool Http2Stream::established() const {
  return connection_ != nullptr && connection_->announced_;
}

bool Http2Stream::congested() const {
  return connection_ != nullptr && (!connection_->announced_ || output_.size() >= congestion_mark);
}

// The end

void Http2Stream::reset(std::uint32_t code) {
  if (connection_ == nullptr) return;
  nghttp2_submit_rst_stream(connection_->session_, 0, id_, code);
  connection_->flush_later();
}

void Http2Stream::release() {
  listener_ = nullptr;
  held_ = false;
  if (connection_ == nullptr) return retire();
  Http2Connection& connection = *connection_;
  --connection.held_streams_;
  const bool unanswered = head_sent_ && !heard_;
  if (id_ <= 0) {
    on_closed({Fault::closed});
  } else if (connection.role_ == Http2Connection::Role::client) {
    if (!input_done_ || !output_done_) reset(NGHTTP2_CANCEL);
  } else if (!output_done_) {
    reset(NGHTTP2_INTERNAL_ERROR);
  } else if (end_sent_ && !input_done_) {
    // The answer is whole, so the rest of the request is not needed (RFC 9113, section 8.1).
    reset(NGHTTP2_NO_ERROR);
  }
  connection.on_released(unanswered);
}

void Http2Stream::leave_connection() {
  Http2Connection& connection = *std::exchange(connection_, nullptr);
  net::Link<>::unlink();
  net::Link<SendQueue>::unlink();
  --connection.open_streams_;
  if (!held_) return;
  --connection.held_streams_;
  connection.on_released(false);
}

void Http2Stream::on_closed(Failure failure) {
  Http2Connection& connection = *connection_;
  if (id_ > 0) nghttp2_session_set_stream_user_data(connection.session_, id_, nullptr);
  leave_connection();
  net::Link<Channel>::unlink();
  output_.clear();
  if (!held_) return retire();
  if (!ended_in_order()) connection.on_abandoned();
  // A closed stream cannot carry an answer, so to a server's listener its client is simply gone.
  if (connection.role_ == Http2Connection::Role::server) failure.fault = Fault::closed;
  if (!input_done_ || !output_done_ || connection.role_ == Http2Connection::Role::server) fail(failure);
}

}  // namespace ringway::http
