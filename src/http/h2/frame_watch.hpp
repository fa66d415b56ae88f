// Finds the frames of a client that break RFC 9113 and that nghttp2 would ignore, since it is told to keep
// neither closed streams nor priorities.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string_view>

#include <nghttp2/nghttp2.h>

namespace ringway::http {

class FrameWatch {
 public:
  struct Step {
    std::size_t size = 0;                // what nghttp2 should get next, which is nothing until more has come
    std::optional<std::uint32_t> error;  // with which the connection must end
  };

  /// Goes as far as the end of one frame, so that `session` has always seen all before the next.
  Step next(nghttp2_session* session, std::string_view bytes);

  void note_reset(std::int32_t stream) { last_reset_ = std::max(last_reset_, stream); }

 private:
  std::optional<std::uint32_t> judge(nghttp2_session* session, std::string_view frame);

  std::size_t left_ = NGHTTP2_CLIENT_MAGIC_LEN;
  std::int32_t last_opened_ = -1;
  std::int32_t last_skipped_ = 0;
  std::int32_t last_reset_ = 0;  // by this end; up to here a late frame may be innocent
};

}  // namespace ringway::http
