// What the control thread publishes about a pool.
#pragma once

#include <unordered_map>

#include "ringway/placement.hpp"
#include "upstream/endpoint.hpp"
#include "upstream/select/ramp.hpp"
#include "upstream/stats.hpp"

namespace ringway::upstream {

/// A pool's settings and members, which a change of health leaves alone.
struct Roster {
  struct Member {
    std::shared_ptr<BackendStats> stats;
    std::shared_ptr<const Endpoint> endpoint;
    std::uint32_t max_requests = 0;
  };

  std::shared_ptr<const config::Pool> settings;
  std::vector<Backend> identities;
  std::vector<Member> members;                                   // in the same order
  std::unordered_map<std::uint64_t, std::uint16_t> by_pin = {};  // only with pinned cookies
};

/// How fit a backend is to serve, the fittest first. The best rank in a pool shares its keys, and the others
/// are last resorts.
enum class Rank : std::uint8_t {
  fit,
  leaving,  // its process has been told to stop
  ejected,
  silent,
  down,  // this and the next only under try_anyway
  down_and_ejected,
  out,
};

/// For `use_backups: first`: leaves only the first of the backups that are usable.
void rest_later_backups(std::span<const Backend> backends, std::vector<bool>& usable);

struct Past;

struct Snapshot {
  struct Status {
    State state = State::up;  // never `drained`, which depends on what is in flight
    std::string reason = {};
    bool healthy = true;
    Rank rank = Rank::fit;
    Ramp ramp = {};
    bool silent = false;      // it answers nothing, whether or not it could be ejected for that
    bool held = false;        // as Discovered::is_held()
    bool enlisted = true;     // it is meant to hold keys, and has been up
    bool ramping = false;     // or was, when this was built
    bool in_service = false;  // it holds weight now
    double share = 0;         // of the keys, once all ramps have ended
  };

  /// The tables, with every backend up. Algorithms without keys have none.
  struct Tables {
    std::optional<Placement> whole;
    std::optional<Placement> before_raise;  // while raised weights ramp: with the weights they had
  };

  /// `previous` may lend its live table.
  Snapshot(std::shared_ptr<const Roster> members, Tables all_up, std::vector<Status> states,
           const Snapshot* previous);

  const config::Pool& settings() const { return *roster->settings; }
  bool has_usable_backend() const { return !serving.empty(); }

  std::shared_ptr<const Roster> roster;
  std::shared_ptr<const Past> past;  // null unless a move is remembered, or there is a standby
  Tables tables;
  std::optional<Placement> placement;     // of the usable members
  std::optional<Placement> before_raise;  // likewise
  std::vector<Status> statuses;
  std::vector<bool> usable;
  std::vector<std::uint16_t> serving;  // the members in service
  std::vector<std::uint16_t> others;   // idle backups and last resorts
  std::vector<std::uint16_t> silent;
  std::vector<std::uint64_t> hot_keys;  // their hashes, sorted
  std::uint64_t fingerprint = 0;        // 48 bits, which a Prometheus sample holds exactly
  net::Time counted_to = net::now();    // events have not told what the ramps have moved since then
  Rank best = Rank::out;
  bool ramping = false;
  bool handing_over = false;  // former owners still answer for some keys
  bool all_usable = true;
  bool zoned = false;
  bool plain = true;  // a key goes to the first of its order, if that has room
};

}  // namespace ringway::upstream
