#include "http/h1/channel.hpp"

namespace ringway::http {

Http1Channel::Http1Channel(net::StreamPtr stream) : stream_(std::move(stream)) {
  stream_->set_handler(*this);
}

std::string& Http1Channel::scratch() {
  thread_local std::string text;
  text.clear();
  return text;
}

void Http1Channel::start_body(Framing framing, const Head& head) {
  framing_ = framing;
  length_left_ = framing == Framing::length && head.has_body ? head.length.value_or(0) : 0;
}

void Http1Channel::send_data(std::string_view bytes) {
  if (!stream_ || bytes.empty() || framing_ == Framing::none) return;
  if (framing_ == Framing::length) {
    // Whatever the source did, no byte past the declared length may pass for another message.
    bytes = bytes.substr(0, length_left_);
    length_left_ -= bytes.size();
  } else if (framing_ == Framing::chunked) {
    std::string& start = scratch();
    append_chunk_start(start, bytes.size());
    stream_->write(start);
  }
  stream_->write(bytes);
  if (framing_ == Framing::chunked) stream_->write("\r\n");
}

void Http1Channel::send_end(const Fields& trailers) {
  output_done_ = length_left_ == 0;
  if (!stream_ || framing_ != Framing::chunked) return;
  std::string& end = scratch();
  append_last_chunk(end, trailers);
  stream_->write(end);
}

void Http1Channel::pause() {
  if (stream_ && !input_done_) stream_->pause();
}

void Http1Channel::resume() {
  if (stream_ && !input_done_) stream_->resume();
}

}  // namespace ringway::http
