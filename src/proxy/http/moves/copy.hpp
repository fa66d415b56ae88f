// A copy of a GET, sent to warm a backend. It starts once the client's own answer has ended, which shows
// that the request is not for an endless stream, and lets the backend fill from one that has it by then.
#pragma once

#include "proxy/http/attempt.hpp"
#include "upstream/select/passage.hpp"

namespace ringway::proxy::moves {

inline constexpr std::uint64_t largest_copied = std::uint64_t{64} << 20;
inline constexpr std::string_view copy_field = "X-Ringway-Copy";

/// Whether a request is of a kind that may be copied.
bool can_copy(const SendOptions& options);

/// What the client's answer says about the copy.
struct CopyTerms {
  /// Nothing if such an answer is not worth having twice.
  static std::optional<CopyTerms> of(const http::Head& request, const http::Head& response);

  bool is_shared = true;      // a shared cache may keep it
  bool keeps_range = false;   // the whole is too large to fetch
  std::uint64_t variant = 0;  // equal for the requests of a URL that a cache gives the same answer
};

/// To the key's new owner, unless it has been sent this one already.
void send_warming_copy(const SendOptions& options, const CopyTerms& terms, const upstream::Passage& passage);
void send_standby_copy(const SendOptions& options, const CopyTerms& terms, const upstream::Passage& passage);

}  // namespace ringway::proxy::moves
