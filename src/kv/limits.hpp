// The fixed limits of framing. docs/limits.md lists them.
#pragma once

#include <cstddef>

namespace ringway::kv {

inline constexpr std::size_t mebibyte = std::size_t{1024} * 1024;

/// A larger command would hold up others on a shared connection, so it takes one of its own.
inline constexpr std::size_t most_shared_size = mebibyte;
/// For a command that cannot be passed on as it arrives, because its keys may come last.
inline constexpr std::size_t most_held_size = 64 * mebibyte;
/// Until a client has given its password.
inline constexpr std::size_t most_anonymous_size = std::size_t{16} * 1024;
inline constexpr std::size_t most_words = mebibyte;

inline constexpr std::size_t most_redis_word_size = 512 * mebibyte;
inline constexpr std::size_t most_redis_inline_size = std::size_t{64} * 1024;

inline constexpr std::size_t most_memcached_key_size = 250;
/// memcached may hang up on a longer line, unless it is a `get` or a `gets`.
inline constexpr std::size_t most_memcached_line_size = 2048;

}  // namespace ringway::kv
