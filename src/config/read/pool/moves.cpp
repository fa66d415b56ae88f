#include "config/read/pool/moves.hpp"

#include <algorithm>

namespace ringway::config {
namespace {

constexpr Duration longest_move = 30 * 24h;

void read_policy(Section& section, MovePolicy& moves) {
  section.read("warm", moves.warm, as::either("off", as::duration(1ms, longest_move)));
  section.read("header", moves.header, as::field_name());
  for (const std::string_view needed :
       {"Host", "Authorization", "Cookie", "Content-Type", "X-Ringway-Copy"}) {
    if (text::iequals(moves.header.value_or(""), needed))
      section.error("header", fmt::format("header: the request needs its {}", needed));
  }
  section.read("fallback", moves.fallback.ranges, as::statuses());
  if (moves.fallback.contains(200))
    section.error("fallback", "fallback: 200 means that the new owner has it");
  section.read("standby", moves.standby, as::either("off", as::percentage()));
  if (moves.standby == 0.0) moves.standby.reset();

  if (moves.warm && !moves.header && moves.fallback.ranges.empty() && !moves.standby)
    moves.window = *moves.warm;
  section.read("window", moves.window, as::duration(moves.standby ? 1s : 1ms, longest_move));
  const auto is_given = [&](std::string_view key) { return section.has(key); };
  if (std::ranges::none_of(std::array{"warm", "header", "fallback", "standby"}, is_given)) {
    section.error(R"(moves does nothing without "warm", "header", "fallback" or "standby")");
  } else if (!moves.remembers_changes() && !moves.standby) {
    section.report().warn(section.mark(), "moves does nothing, because all of its settings are off");
  }
}

void check_policy(Section& section, const Pool& pool) {
  if (pool.moves->standby && !pool.failover && !pool.replicate)
    section.error("standby", R"(standby: with "failover: false" a key has no second backend)");
  if (pool.replicate && pool.replicate->read_quorum > 1)
    section.error("moves cannot go with a read_quorum above 1: such a read has no one owner");
  const auto takes_one = [](const Backend& backend) { return backend.max_requests == 1; };
  if ((pool.moves->warm || pool.moves->standby) && std::ranges::any_of(pool.backends, takes_one)) {
    section.report().warn(section.mark(),
                          "a backend with max_requests 1 gets no copies: they would take a client's place");
  }
}

}  // namespace

void read_moves(Section& section, Pool& pool, const std::vector<PoolUse>& uses) {
  if (pool.balance != Balance::hash)
    return section.refuse({"moves", "previous"}, pool.placement.algorithm + " has no key");
  if (std::ranges::any_of(uses, [](const PoolUse& use) { return use.protocol != Protocol::http; })) {
    return section.refuse({"moves", "previous"},
                          "a listener that is not HTTP uses this pool, and only HTTP requests can be "
                          "copied, sent to a second owner, or told apart as reads and writes");
  }
  if (std::ranges::any_of(uses, &PoolUse::authenticates))
    return section.refuse({"moves", "previous"},
                          "auth asks this pool, and such questions are not copied or asked twice");
  pool.states_key = section.has("key");
  section.feature("moves", pool.moves, false, [&](Section& inner, MovePolicy& moves) {
    read_policy(inner, moves);
    check_policy(inner, pool);
  });
  section.read("previous", pool.previous, as::name());
  if (pool.previous && !(pool.moves && pool.moves->remembers_changes()))
    section.error("previous",
                  R"(previous: it does nothing without "warm", "header" or "fallback" in "moves")");
}

void check_previous(const Pools& pools, const Pool& pool, Mark mark, Report& report) {
  const auto refuse = [&](const std::string& why) { report.error(mark, "previous: " + why); };
  const Pool* later = &pool;
  for (std::size_t count = 0; later->previous; ++count) {
    const auto found = pools.find(*later->previous);
    if (found == pools.end()) return;  // reported where it is named
    const Pool& earlier = found->second;
    if (&earlier == &pool) return refuse(fmt::format("pool \"{}\" would come before itself", pool.name));
    if (count == most_previous_pools)
      return refuse(fmt::format("at most {} pools may come before this one", most_previous_pools));
    if (earlier.balance != Balance::hash) {
      return refuse(fmt::format("pool \"{}\" uses {}, which does not place keys", earlier.name,
                                earlier.placement.algorithm));
    }
    if (earlier.store)
      return refuse(fmt::format("the backends of pool \"{}\" do not speak HTTP", earlier.name));
    if (earlier.states_key && earlier.key != pool.key) {
      return refuse(fmt::format("pool \"{}\" has another key, and both placements are read with this pool's",
                                earlier.name));
    }
    later = &earlier;
  }
}

}  // namespace ringway::config
