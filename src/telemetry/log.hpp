// The process's own log, on standard error. A message always stays one line, whatever it quotes.
#pragma once

#include <atomic>
#include <chrono>
#include <string>
#include <string_view>

#include <fmt/core.h>

#include "config/config.hpp"

namespace ringway::log {

using Level = config::LogLevel;

void configure(const config::Log& settings);
bool enabled(Level level);
/// `fields` show in the JSON format only. The message says the same in words.
void write(Level level, std::string_view message, const config::NamedValues& fields = {});
void flush();
std::uint64_t dropped_lines();

template <class... Parts>
void info(fmt::format_string<Parts...> format, Parts&&... parts) {
  write(Level::info, fmt::format(format, std::forward<Parts>(parts)...));
}

template <class... Parts>
void warn(fmt::format_string<Parts...> format, Parts&&... parts) {
  write(Level::warn, fmt::format(format, std::forward<Parts>(parts)...));
}

template <class... Parts>
void error(fmt::format_string<Parts...> format, Parts&&... parts) {
  write(Level::error, fmt::format(format, std::forward<Parts>(parts)...));
}

/// For events that traffic can cause at any rate: one line a second, with a count of those left out.
class Throttle {
 public:
  template <class... Parts>
  void operator()(Level level, fmt::format_string<Parts...> format, Parts&&... parts) {
    if (enabled(level) && admit()) emit(level, fmt::format(format, std::forward<Parts>(parts)...));
  }

 private:
  bool admit();
  void emit(Level level, std::string message);

  std::atomic<std::int64_t> last_second_ = -1;
  std::atomic<std::uint64_t> left_out_ = 0;
};

/// RFC 3339 in UTC, with milliseconds.
void append_timestamp(std::string& out, std::chrono::system_clock::time_point time);

}  // namespace ringway::log
