#include "telemetry/access_log.hpp"

#include <array>
#include <ctime>

#include "base/text.hpp"
#include "placement/hash.hpp"
#include "telemetry/log.hpp"

namespace ringway::telemetry {
namespace {

std::string_view field(const AccessRecord& record, std::string_view name) {
  return record.request != nullptr ? record.request->fields.find(name).value_or("") : "";
}

std::string hashed_key(const AccessRecord& record) {
  return record.key.empty() ? "" : fmt::format("{:016x}", key_hash(record.key));
}

double milliseconds(const AccessRecord& record, net::Time until) {
  return std::chrono::duration<double, std::milli>(until - record.started).count();
}

void for_each_stage(const AccessRecord& record, const auto& visit) {
  const StageResults& stages = record.stages;
  if (stages.rate_limit != nullptr) visit("rate_limit", *stages.rate_limit);
  if (stages.auth != nullptr) visit("auth", *stages.auth);
  if (stages.body_key != nullptr) visit("body_key", *stages.body_key);
  if (stages.encoding != nullptr) visit("encoding", *stages.encoding);
}

void append_json(std::string& out, const AccessRecord& record) {
  const auto add_text = [&](std::string_view name, std::string_view value) {
    if (!value.empty()) text::append_json(out.append(",\"").append(name).append("\":"), value);
  };
  const auto add_time = [&](std::string_view name, std::optional<net::Time> until) {
    if (until) fmt::format_to(std::back_inserter(out), ",\"{}\":{:.3f}", name, milliseconds(record, *until));
  };
  log::append_timestamp(out += R"({"time":")", std::chrono::system_clock::now());
  out += '"';
  add_text("listener", record.listener);
  add_text("client", record.client);
  add_text("protocol", record.protocol);
  if (record.request != nullptr) add_text("method", record.request->method);
  add_text("host", record.host);
  add_text("target", record.target);
  if (record.status != 0) fmt::format_to(std::back_inserter(out), ",\"status\":{}", record.status);
  add_text("error", record.error);
  fmt::format_to(std::back_inserter(out), R"(,"received_bytes":{},"sent_bytes":{},"attempts":{})",
                 record.received, record.sent, record.attempts);
  if (record.route != 0) fmt::format_to(std::back_inserter(out), ",\"route\":{}", record.route);
  add_text("pool", record.pool);
  add_text("backend", record.backend);
  add_text("selection", record.selection);
  add_text("reason", record.reason);
  add_text("key_source", record.key_source);
  add_text("key_hash", hashed_key(record));
  for_each_stage(record, add_text);
  add_text("user", record.user);
  if (record.queued) add_time("queue_ms", record.started + *record.queued);
  add_time("connect_ms", record.connected);
  add_time("response_ms", record.answered);
  add_time("duration_ms", net::now());
  add_text("request_id", record.request_id);
  add_text("referer", field(record, "Referer"));
  add_text("user_agent", field(record, "User-Agent"));
  out += "}\n";
}

// Nothing that a client sends can end a field or a line.
std::string escaped(std::string_view value, bool in_quotes = true) {
  if (value.empty()) return "-";
  std::string out;
  for (const char letter : value) {
    const bool plain = letter >= (in_quotes ? ' ' : '!') && letter <= '~' && letter != '"' && letter != '\\';
    out += plain ? std::string(1, letter) : fmt::format("\\x{:02X}", static_cast<unsigned char>(letter));
  }
  return out;
}

void append_combined(std::string& out, const AccessRecord& record) {
  std::array<char, 32> time{};
  std::tm parts{};
  const std::time_t second = std::time(nullptr);
  std::strftime(time.data(), time.size(), "%d/%b/%Y:%H:%M:%S +0000", gmtime_r(&second, &parts));
  const std::string request = record.request != nullptr ? fmt::format("{} {} {}", record.request->method,
                                                                      record.target, record.protocol)
                                                        : std::string(record.protocol);
  fmt::format_to(std::back_inserter(out),
                 R"({} - {} [{}] "{}" {:03} {} "{}" "{}" pool="{}" backend="{}" selection={} attempts={} )"
                 R"(response_ms={} duration_ms={:.3f} key_hash={} request_id="{}" error="{}")",
                 escaped(record.client), escaped(record.user, false), time.data(), escaped(request),
                 record.status, record.sent, escaped(field(record, "Referer")),
                 escaped(field(record, "User-Agent")), escaped(record.pool), escaped(record.backend),
                 escaped(record.selection), record.attempts,
                 record.answered ? fmt::format("{:.3f}", milliseconds(record, *record.answered)) : "-",
                 milliseconds(record, net::now()), escaped(hashed_key(record)), escaped(record.request_id),
                 escaped(record.error));
  if (record.route != 0) fmt::format_to(std::back_inserter(out), " route={}", record.route);
  if (!record.key_source.empty())
    fmt::format_to(std::back_inserter(out), R"( key_source="{}")", escaped(record.key_source));
  if (!record.reason.empty())
    fmt::format_to(std::back_inserter(out), R"( reason="{}")", escaped(record.reason));
  for_each_stage(record, [&](std::string_view name, std::string_view result) {
    out.append(" ").append(name).append("=").append(result);
  });
  out += '\n';
}

}  // namespace

void AccessLog::write(const AccessRecord& record) {
  constexpr std::size_t batch_size = std::size_t{64} * 1024;
  if (!format_) return;
  if (lines_.empty()) timer_.expire_in(20ms);
  (*format_ == config::AccessLog::Format::json ? append_json : append_combined)(lines_, record);
  if (lines_.size() >= batch_size) flush();
}

void AccessLog::flush() {
  if (lines_.empty()) return;
  writer_.write(lines_);
  lines_.clear();
}

std::uint64_t key_hash(std::string_view key) {
  // Seeded apart from the placement, so that it tells nothing about a key's backend.
  return detail::xxh3(key, 0x6B65795F68617368);
}

}  // namespace ringway::telemetry
