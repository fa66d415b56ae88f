// The CRC-32 that nginx and HAProxy hash with.
#pragma once

#include <cstdint>
#include <string_view>

#include <zlib.h>

namespace ringway::detail {

/// Continues from `so_far`, the CRC of the bytes before.
inline std::uint32_t crc32_of(std::string_view bytes, std::uint32_t so_far = 0) {
  if (bytes.empty()) return so_far;  // zlib reads a null pointer as a request to start again
  return static_cast<std::uint32_t>(
      crc32_z(so_far, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

}  // namespace ringway::detail
