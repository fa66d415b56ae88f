// The process's own log, on standard error. A message always stays one line, whatever it quotes.
#pragma once

#include <chrono>
#include <map>
#include <mutex>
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

/// For events that traffic can cause at any rate: the same line once a second, with a count of those left
/// out.
class Throttle {
 public:
  template <class... Parts>
  void operator()(Level level, fmt::format_string<Parts...> format, Parts&&... parts) {
    if (!enabled(level)) return;
    const std::string message = fmt::format(format, std::forward<Parts>(parts)...);
    write(level, message, message);
  }

  /// For a message with details that do not make it another error, such as a client's address.
  void write(Level level, const std::string& cause, std::string message);

 private:
  struct Seen {
    std::int64_t second;
    std::uint64_t left_out;
  };

  std::mutex mutex_;
  std::map<std::string, Seen> causes_;
  std::int64_t second_ = 0;
  std::size_t lines_ = 0;  // in that second
};

/// RFC 3339 in UTC, with milliseconds.
void append_timestamp(std::string& out, std::chrono::system_clock::time_point time);

}  // namespace ringway::log
