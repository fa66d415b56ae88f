// Changes of membership: who, why, and what share of the keys moved.
#pragma once

#include <chrono>
#include <deque>
#include <string>
#include <vector>

#include "upstream/select/snapshot.hpp"

namespace ringway::upstream {

struct Event {
  struct Change {
    std::string backend;
    std::string what;  // a state, or "added", "removed" or "changed"
    std::string reason;
  };

  /// A move has entered a phase.
  struct Stage {
    std::uint64_t number;
    std::string_view phase;
    double share;
    Duration length;  // of the hand-over
  };

  std::chrono::system_clock::time_point time;
  std::string pool;
  std::vector<Change> changes;  // the first of them, if there are very many
  std::size_t change_count = 0;
  double moved = 0;
  double moving = 0;        // what ramps and moves have still to move
  bool is_at_most = false;  // both of those, since it depends on how the keys look
  std::vector<Stage> moves = {};
  std::string new_key = {};  // if the key has changed
  std::string route = {};    // the one that has the new key, if it is not the whole pool's
  std::optional<double> stranded =
      {};  // without failover: the keys whose owner is out, if there are or were any

  /// "b2 down (Connection refused); 25.0% of keys moved"
  std::string summary() const;
};

/// Nothing if an operator would see no difference.
std::optional<Event> event_between(const Snapshot& before, const Snapshot& after);

/// For a route that sends the pool its requests under another key. `route` is what the log calls it.
Event rekeying_of(std::string route, const config::KeyRule& from, const config::KeyRule& to,
                  const Snapshot& pool);

class EventLog {
 public:
  /// Also writes its line to the log.
  void add(Event event);
  /// Newest first.
  const std::deque<Event>& recent() const { return events_; }

 private:
  std::deque<Event> events_;
};

}  // namespace ringway::upstream
