// What the optional stages count, and what the access log says of them.
#pragma once

#include <array>
#include <string_view>

#include "config/stages.hpp"
#include "telemetry/counters.hpp"

namespace ringway::proxy {

enum class Limited : std::uint8_t { passed, delayed, refused };
inline constexpr std::array<std::string_view, 3> limited_names{"passed", "delayed", "refused"};

enum class Authenticated : std::uint8_t { admitted, denied, busy, error };
inline constexpr std::array<std::string_view, 4> authenticated_names{"admitted", "denied", "busy", "error"};

enum class BodyRead : std::uint8_t { found, missing, too_long, no_room };
inline constexpr std::array<std::string_view, 4> body_read_names{"found", "missing", "too_long", "no_room"};

struct StageCounters {
  std::array<telemetry::Counter, limited_names.size()> limited;
  std::array<telemetry::Counter, authenticated_names.size()> authenticated;
  telemetry::Counter password_checks;
  std::array<telemetry::Counter, body_read_names.size()> bodies;
  std::array<telemetry::Counter, config::encoding_names.size()> compressed;
  telemetry::Counter compression_skipped;
  telemetry::Counter compression_input;
  telemetry::Counter compression_output;
};

}  // namespace ringway::proxy
