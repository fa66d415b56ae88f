// The commands that Ringway knows: where their keys are, and what is done with them.
#pragma once

#include "kv/dialect.hpp"

namespace ringway::kv::redis {

/// Where keys are among a command's words, of which the name is number 0.
struct KeyPlaces {
  enum class More : std::uint8_t { none, counted, counted_pairs, streams, sort, radius };

  // As COMMAND gives them. A negative `last` counts from the end.
  int first = 0;
  int last = 0;
  int step = 0;
  More more = More::none;
  std::size_t more_at = 0;  // the count's place, or that of the first option

  bool is_single() const { return first > 0 && first == last && more == More::none; }
};

enum class Handling : std::uint8_t {
  forward,
  copy,              // forwarded unless it names a database
  blocks_by_last,    // its last word is a timeout
  blocks_by_first,   // its first argument is
  blocks_by_option,  // it may have BLOCK
  broadcast,
  family,  // the second word decides, as in "object|freq"
  local,
  transaction,
  refused,
};

struct Command {
  std::string_view name;  // in lower case
  int arity = -1;         // the number of words, or minus the least number
  KeyPlaces keys = {};
  Handling handling = Handling::forward;
  Join join = Join::none;
  std::string_view why_refused = {};

  bool takes(std::size_t words) const {
    return arity < 0 ? words >= static_cast<std::size_t>(-arity) : words == static_cast<std::size_t>(arity);
  }
};

std::span<const Command> commands();
/// In any case. Null if there is none.
const Command* find_command(std::string_view name);
const Command* find_subcommand(const Command& family, std::string_view name);

/// What a command's own words say of it.
struct Reading {
  std::optional<Duration> blocks_for = {};
  std::string_view why_refused = {};
};

/// Appends the keys. Of a command with bad syntax, which its backend will refuse, they may be only some.
Reading read_keys(const Command& command, Words words, std::vector<std::string_view>& keys);

}  // namespace ringway::kv::redis
