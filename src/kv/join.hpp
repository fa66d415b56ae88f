// One reply for a client from the replies of several backends.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "kv/wire.hpp"

namespace ringway::kv {

enum class Join : std::uint8_t {
  none,       // the command cannot be split
  alike,      // each part gives the same reply, such as OK
  sum,        // of integers
  list,       // an array with an item for each key
  values,     // memcached's VALUE for each key that was found
  reachable,  // as `alike`, among the backends that answer
  all_true,   // an array of 0 and 1, each 1 only if it is at all the backends that answer
};

/// How a command's keys were dealt out.
struct Split {
  Join join = Join::none;
  std::vector<std::uint32_t> part_of_key;
  std::string keys;  // for `values`, each with a space after it
};

struct PartReply {
  enum class Kind : std::uint8_t { reply, error, failure /* Ringway's own error */ };

  Kind kind;
  std::string_view bytes;  // whole, and accepted by a ReplyScanner
};

/// Appends the reply to `out`, and uses up the parts. The first error stands for all.
PartReply::Kind join(Wire wire, const Split& split, std::span<PartReply> parts, std::string& out);

}  // namespace ringway::kv
