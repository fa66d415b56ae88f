// A line for each request, connection or flow.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "config/config.hpp"
#include "http/head.hpp"
#include "net/loop/loop.hpp"
#include "telemetry/line_writer.hpp"

namespace ringway::telemetry {

/// How each optional stage ended. Null where it did not run.
struct StageResults {
  const std::string_view* rate_limit = nullptr;
  const std::string_view* auth = nullptr;
  const std::string_view* body_key = nullptr;
  const std::string_view* encoding = nullptr;
};

struct AccessRecord {
  std::string_view listener;
  std::string_view client;
  std::string_view protocol;
  const http::Head* request = nullptr;  // null on TCP and UDP, and if it could not be read
  std::string_view target = {};         // as the client sent it
  std::string_view host = {};
  int status = 0;
  std::string_view error = {};
  std::uint64_t received = 0;
  std::uint64_t sent = 0;
  net::Time started = {};
  std::optional<net::Clock::duration> queued = {};
  std::optional<net::Time> connected = {};
  std::optional<net::Time> answered = {};
  std::string_view pool = {};
  std::string_view backend = {};
  std::string_view selection = {};
  std::size_t attempts = 0;
  std::string_view key = {};  // logged only as a hash: it may be a credential
  std::string_view request_id = {};
  std::size_t route = 0;  // from 1
  std::string_view key_source = {};
  std::string reason = {};  // why it did not go to the key's owner
  StageResults stages = {};
  std::string_view user = {};
};

/// One worker's lines, handed to the writer in batches so that no request takes a lock.
class AccessLog {
 public:
  explicit AccessLog(LineWriter& writer) : writer_(writer) {}
  AccessLog(const AccessLog&) = delete;
  ~AccessLog() { flush(); }

  void configure(std::optional<config::AccessLog::Format> format) { format_ = format; }
  bool enabled() const { return format_.has_value(); }
  void write(const AccessRecord& record);
  void flush();

 private:
  LineWriter& writer_;
  std::optional<config::AccessLog::Format> format_;
  std::string lines_;
  net::Timer timer_{[this] { flush(); }};
};

/// What logs and the admin API show in a key's place. It is the same on every instance.
std::uint64_t key_hash(std::string_view key);

}  // namespace ringway::telemetry
