// The line that begins a memcached command. It is checked in full here: a server that refuses a line reads
// the data after it as commands, which on a shared connection would give clients each other's replies.
#pragma once

#include "kv/dialect.hpp"

namespace ringway::kv::memcached {

struct Request {
  enum class Kind : std::uint8_t {
    keyed,      // one key, and one reply
    retrieval,  // any number of keys
    flush,
    answered,  // by `reply`
    stats,
    quit,
    unsupported,
    invalid,  // `reply` is the error
  };

  Kind kind = Kind::invalid;
  std::string_view reply = {};
  Words words = {};  // to send, which leaves out `noreply`
  Words keys = {};
  std::optional<std::size_t> data_size = {};
  bool noreply = false;
  bool quiet = false;
  bool encoded_key = false;
  bool echoes_key = false;
};

Request read_request(Words words);

/// Appends what a meta command's `b` key stands for. Returns false if it is not base64.
bool decode_key(std::string_view encoded, std::string& key);

}  // namespace ringway::kv::memcached
