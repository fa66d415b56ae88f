// The settings of what a listener or a route does to a request besides routing it.
#pragma once

#include <array>
#include <memory>
#include <optional>

#include "base/file.hpp"
#include "base/time.hpp"
#include "config/common.hpp"
#include "config/key.hpp"
#include "config/report.hpp"

namespace ringway::config {

using FieldValues = std::vector<std::pair<std::string, expr::Value>>;

struct HeaderEdits {
  FieldValues set;
  FieldValues add;
  std::vector<std::string> remove;

  bool empty() const { return set.empty() && add.empty() && remove.empty(); }
};

struct Rate {
  std::uint32_t count = 1;
  Duration per = 1s;

  bool operator==(const Rate&) const = default;
};

struct RateLimit {
  enum class OnMissingKey : std::uint8_t { client_ip, skip };

  KeyRule key{expr::Value::of({{expr::Source::Kind::client_ip}})};
  OnMissingKey on_missing_key = OnMissingKey::client_ip;
  Rate rate;
  std::uint32_t burst = 1;
  bool delay = false;
  int status = 429;
  std::optional<std::string> name;
  Mark mark;
  std::uint64_t identity = 0;  // limits that have the same share their counts, also across a reload
};

struct Auth {
  std::optional<File> basic;
  NamedValues users;   // with their hashes, in place of a file
  std::string origin;  // of those
  std::string realm = "Restricted";

  std::optional<std::string> pool;
  expr::Value path = expr::Value::literal("/");
  std::optional<expr::Value> sign_in;  // where a client goes instead of getting a 401
  std::vector<std::string> copy_headers;
  HeaderEdits request_headers;
};

enum class Encoding : std::uint8_t { zstd, br, gzip };
inline constexpr std::array<std::string_view, 3> encoding_names{"zstd", "br", "gzip"};

struct Compress {
  std::vector<Encoding> algorithms{Encoding::zstd, Encoding::br, Encoding::gzip};
  std::vector<std::string> types{"text/*",
                                 "application/json",
                                 "application/javascript",
                                 "application/xml",
                                 "application/x-ndjson",
                                 "application/x-javascript",
                                 "application/wasm",
                                 "*/*+json",
                                 "*/*+xml",
                                 "font/ttf",
                                 "font/otf"};
  std::size_t min_size = kib;
  int level = 4;
};

/// Null is off. A route shares with its listener those that it does not override.
struct Stages {
  std::shared_ptr<const std::vector<RateLimit>> rate_limits;
  std::shared_ptr<const Auth> auth;
  std::shared_ptr<const Compress> compress;

  /// Whether these could turn away a request that the others let in.
  bool may_refuse_more_than(const Stages& other) const {
    return (auth && auth != other.auth) || (rate_limits && rate_limits != other.rate_limits);
  }
};

}  // namespace ringway::config
