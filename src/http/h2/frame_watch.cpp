#include "http/h2/frame_watch.hpp"

namespace ringway::http {
namespace {

constexpr std::size_t head_size = 9;
constexpr std::size_t priority_size = 5;

std::uint32_t number_at(std::string_view frame, std::size_t offset, std::size_t size) {
  std::uint32_t number = 0;
  for (const char byte : frame.substr(offset, size)) number = number << 8 | static_cast<unsigned char>(byte);
  return number;
}

std::int32_t stream_at(std::string_view frame, std::size_t offset) {
  return static_cast<std::int32_t>(number_at(frame, offset, 4) & INT32_MAX);
}

bool is_priority(std::string_view frame) {
  return frame[3] == NGHTTP2_PRIORITY && number_at(frame, 0, 3) == priority_size;
}

}  // namespace

FrameWatch::Step FrameWatch::next(nghttp2_session* session, std::string_view bytes) {
  Step step;
  if (left_ == 0) {
    if (bytes.size() < head_size || (is_priority(bytes) && bytes.size() < head_size + priority_size))
      return step;
    left_ = head_size + number_at(bytes, 0, 3);
    step.error = judge(session, bytes);
  }
  step.size = std::min(left_, bytes.size());
  left_ -= step.size;
  return step;
}

std::optional<std::uint32_t> FrameWatch::judge(nghttp2_session* session, std::string_view frame) {
  const std::int32_t id = stream_at(frame, 5);
  if (is_priority(frame) && (id == 0 || id == stream_at(frame, head_size))) return NGHTTP2_PROTOCOL_ERROR;
  const bool is_headers = frame[3] == NGHTTP2_HEADERS;
  if ((!is_headers && frame[3] != NGHTTP2_DATA) || id % 2 == 0) return std::nullopt;
  if (is_headers && id > last_opened_) {
    if (id - 2 > last_opened_) last_skipped_ = id - 2;
    last_opened_ = id;
    return std::nullopt;
  }
  const bool closed = id <= nghttp2_session_get_last_proc_stream_id(session) &&
                      nghttp2_session_get_stream_remote_close(session, id) < 0;
  if (!closed || id <= last_reset_) return std::nullopt;
  if (is_headers) return id <= last_skipped_ ? NGHTTP2_PROTOCOL_ERROR : NGHTTP2_STREAM_CLOSED;
  // Some clients let data slip out behind their own reset, which is no reason to end their other streams.
  nghttp2_submit_rst_stream(session, 0, id, NGHTTP2_STREAM_CLOSED);
  note_reset(id);
  return std::nullopt;
}

}  // namespace ringway::http
