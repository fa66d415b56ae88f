// The control thread's memory of a pool's moves: when one begins, how long it lasts, and who its former
// owners are now.
#pragma once

#include "upstream/moves/outsiders.hpp"

namespace ringway::upstream {

class History {
 public:
  /// `on_change` asks for a new snapshot.
  History(std::size_t workers, std::function<void()> on_change)
      : workers_(workers), outsiders_(std::move(on_change)) {}

  struct Step {
    const Snapshot* before;
    std::vector<std::shared_ptr<const Snapshot>> stated;  // of the `previous` pools, the oldest first
    std::optional<Duration> pace;                         // for a move that begins now, instead of `warm`
  };

  /// Gives `next` its past.
  void advance(Snapshot& next, const Step& step);
  /// When the past will be different without any other change.
  net::Time next_change() const;
  Outsiders& outsiders() { return outsiders_; }

 private:
  struct Record {
    Move move;
    std::shared_ptr<const Roster> roster;  // of Move::from
    std::shared_ptr<const Snapshot> stated = {};
    bool lasts_for_warm = true;
    std::string drained = {};                               // the backend whose drain this is
    std::pair<std::uint64_t, std::uint64_t> measured = {};  // the fingerprints behind Move::share
  };
  class Roll;

  Record begin(const Snapshot& from, Placement placement, const config::MovePolicy& policy,
               std::optional<Duration> pace) const;
  /// Returns whether they account for this change.
  bool follow_stated(const Step& step, const config::MovePolicy& policy);
  void remember(const Snapshot& before, const Snapshot& next, const Step& step);
  void set_times(const Snapshot& next);
  void forget_ended();
  void find_owners(Past& past, const Snapshot& next);
  const Outsider& outsider_for(const Snapshot& stated, std::size_t member, const Roll& roll);
  void rotate_standby_tables(const config::MovePolicy& policy);

  std::size_t workers_;
  std::vector<Record> records_;  // the oldest first, and so the stated ones
  std::uint64_t count_ = 0;
  Outsiders outsiders_;
  std::optional<Placement> goal_;
  std::array<std::shared_ptr<KeyTable>, 2> outdated_;
  net::Time rotated_;
  net::Time next_rotation_ = net::Time::max();
};

}  // namespace ringway::upstream
