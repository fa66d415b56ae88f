#include "telemetry/log.hpp"

#include <array>
#include <ctime>

#include "base/text.hpp"
#include "telemetry/line_writer.hpp"

namespace ringway::log {
namespace {

std::atomic<config::Log> current_settings;

telemetry::LineWriter& writer() {
  static telemetry::LineWriter standard_error(telemetry::LineWriter::open("stderr"));
  return standard_error;
}

}  // namespace

void configure(const config::Log& settings) {
  current_settings = settings;
  writer();  // needs a descriptor, which a later first line might not get
}

bool enabled(Level level) {
  return level >= current_settings.load(std::memory_order_relaxed).level;
}

void write(Level level, std::string_view message, const config::NamedValues& fields) {
  if (!enabled(level)) return;
  constexpr std::array<std::string_view, 4> names{"debug", "info", "warn", "error"};
  const std::string_view name = names[static_cast<std::size_t>(level)];
  std::string time;
  append_timestamp(time, std::chrono::system_clock::now());
  if (current_settings.load().format == config::Log::Format::text) {
    return writer().write(fmt::format("{} {:5} {}\n", time, name, text::printable(message)));
  }
  std::string line = fmt::format(R"({{"time":"{}","level":"{}","message":)", time, name);
  text::append_json(line, message);
  for (const auto& [key, value] : fields) text::append_json(line += fmt::format(",\"{}\":", key), value);
  writer().write(line + "}\n");
}

void flush() {
  writer().flush();
}

std::uint64_t dropped_lines() {
  return writer().dropped();
}

bool Throttle::admit() {
  const std::int64_t second = std::chrono::steady_clock::now().time_since_epoch() / 1s;
  if (last_second_.exchange(second) != second) return true;
  ++left_out_;
  return false;
}

void Throttle::emit(Level level, std::string message) {
  if (const std::uint64_t count = left_out_.exchange(0); count > 0)
    message += fmt::format(" (and {} more like it)", count);
  write(level, message);
}

void append_timestamp(std::string& out, std::chrono::system_clock::time_point time) {
  thread_local std::array<char, 24> written{};
  thread_local std::time_t written_for = 0;
  if (const std::time_t second = std::chrono::system_clock::to_time_t(time);
      std::exchange(written_for, second) != second) {
    std::tm parts{};
    std::strftime(written.data(), written.size(), "%Y-%m-%dT%H:%M:%S", gmtime_r(&second, &parts));
  }
  fmt::format_to(std::back_inserter(out), "{}.{:03}Z", written.data(), time.time_since_epoch() / 1ms % 1000);
}

}  // namespace ringway::log
