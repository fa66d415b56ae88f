// The one walk that chooses a backend, for traffic of every protocol, for `locate` and for the shares.
// Each candidate meets the same questions: does it hold this key now, is it one of the key's copies, and has
// it room? If nobody passes, the last resorts are asked, the least bad first.
#pragma once

#include "upstream/select/key.hpp"
#include "upstream/select/weights.hpp"

namespace ringway::upstream {

/// The limit that a backend is asked under. max_load only steers, so it gives way before anybody is refused.
enum class Bound : std::uint8_t { max_load, max_requests };

/// Why a backend was passed over.
enum class Reason : std::uint8_t { warming, draining, hot, over_max_load, at_max_requests, moving, outdated };
inline constexpr std::array<std::string_view, 7> reason_names{
    "warming", "draining", "hot", "over_max_load", "at_max_requests", "moving", "outdated"};

/// Why a walk found nobody.
enum class Refusal : std::uint8_t { unavailable, busy };

struct Quest {
  Key key;
  std::size_t hot_skips = 0;  // how many of the key's backends to pass over, to spread it
  std::size_t start = 0;      // without a key: where in Snapshot::serving to begin
  bool last_resorts = true;
};

/// Whoever the walk is for.
class Judge {
 public:
  enum class Answer : std::uint8_t { taken, full, next };

  virtual Answer offer(std::size_t member, Bound bound, Outcome outcome) = 0;
  /// Only a hint, which lets the walk drop many full backends at once.
  virtual bool has_room(std::size_t /*member*/, Bound /*bound*/) const { return true; }
  virtual void on_passed(std::size_t /*member*/, Reason /*reason*/) {}

 protected:
  ~Judge() = default;
};

/// Nothing if the judge took a backend. The cost is a few passes over the pool at most, whatever its state.
std::optional<Refusal> walk(const Snapshot& snapshot, const Weights& weights, const Quest& quest,
                            Judge& judge);

/// The backends that a key may go to, where replicas or `failover: false` limit them. Ramps and load play no
/// part, so readers, writers and other instances all agree.
class Copies {
 public:
  Copies(const Snapshot& snapshot, Position position);
  explicit Copies(std::size_t only) { add(only); }

  static bool are_limited(const config::Pool& settings) { return settings.replicate || !settings.failover; }
  std::span<const std::uint16_t> members() const { return std::span(members_).first(size_); }

 private:
  void add(std::size_t member) { members_[size_++] = static_cast<std::uint16_t>(member); }

  std::array<std::uint16_t, 16> members_{};  // the limit of replicate.copies
  std::size_t size_ = 0;
};

/// For a key's first choice: whether that is where the key lives when all are up.
Outcome outcome_of_first(const Snapshot& snapshot, Position position, std::size_t member);

struct Itinerary {
  std::vector<std::size_t> order;                      // as a request and its retries would go
  std::vector<std::pair<std::size_t, Reason>> passed;  // before the first of those
};

/// Where a key goes when nobody is full, as far as `count` backends.
Itinerary itinerary(const Snapshot& snapshot, const Weights& weights, const Key& key, std::size_t count);
std::optional<std::size_t> owner_of(const Snapshot& snapshot, const Weights& weights, const Key& key);

}  // namespace ringway::upstream
