// The targets for Redis and memcached, and for twemproxy's files.
#pragma once

#include "kv/dialect.hpp"
#include "targets.hpp"

namespace ringway::fuzz {

Target redis_commands();
Target memcached_commands();
Target store_replies();
Target twemproxy_file();

/// What a dialect made of some input.
struct Transcript {
  std::string to_backends;
  std::string keys;
  std::string to_client;  // errors, and the first byte of each other answer
  bool hung_up = false;

  bool operator==(const Transcript&) const = default;
};

/// Gives it the input `step` bytes at a time, and puts off each order once. Throws if a property fails.
Transcript transcribe(kv::Wire wire, const kv::Terms& terms, std::string_view input, std::size_t step);

}  // namespace ringway::fuzz
