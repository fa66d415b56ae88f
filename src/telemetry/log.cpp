#include "telemetry/log.hpp"

#include <array>
#include <atomic>
#include <ctime>
#include <utility>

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

void Throttle::write(Level level, const std::string& cause, std::string message) {
  constexpr std::size_t most_lines_a_second = 100;
  constexpr std::size_t most_causes = 20'000;
  const std::int64_t second = std::chrono::steady_clock::now().time_since_epoch() / 1s;
  std::unique_lock lock(mutex_);
  if (std::exchange(second_, second) != second) lines_ = 0;
  if (causes_.size() == most_causes) causes_.clear();
  Seen& seen = causes_[cause];
  if (seen.second == second || lines_ == most_lines_a_second) {
    ++seen.left_out;
    return;
  }
  ++lines_;
  if (const Seen before = std::exchange(seen, {second, 0}); before.left_out > 0)
    message += fmt::format(" (and {} more like it)", before.left_out);
  lock.unlock();
  log::write(level, message);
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
