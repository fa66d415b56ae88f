// Where is this key? The mapping that the Ringway proxy uses, for any program.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "ringway/detail/index_set.hpp"
#include "ringway/options.hpp"

namespace ringway {

namespace detail {
struct State;
struct LiveTier;
}  // namespace detail

/// A hashed key. It is valid in every placement that has the same Options.
enum class Position : std::uint64_t {};

/// Where a key came from. Only nginx's and HAProxy's algorithms tell these apart.
enum class KeyKind : std::uint8_t { text, header, address };

/// A key's backends that are up, best first, each once. It must not outlive its Placement.
class Order {
 public:
  /// An index into Placement::backends(), or nothing after the last. Never allocates.
  std::optional<std::size_t> next();
  /// Drops many backends at the cost of one step. It asks about those of the same kind as the last one given,
  /// ordinary or backup. The rest keep their order, except that all zones start a new round.
  void leave_out(const std::function<bool(std::size_t backend)>& unwanted);

 private:
  friend class Placement;
  Order(const detail::State& state, Position position);

  void enter_tier(std::size_t tier);
  std::optional<std::size_t> next_in(const detail::LiveTier& live);

  const detail::State* state_;
  Position position_;
  std::size_t tier_ = 0;
  std::size_t remaining_ = 0;
  detail::IndexSet taken_;
  detail::IndexSet excluded_;  // those taken, and the rest of their zones
};

/// An immutable mapping from keys to backends. Copies share their tables, and any number of threads
/// may read one. Backends are given as indices into the list it was built from.
class Placement {
 public:
  /// All backends start up. Throws std::invalid_argument with the first problem that validate() finds.
  explicit Placement(std::vector<Backend> backends, Options options = {});

  /// The same mapping with other health: one flag for each backend.
  Placement with_health(std::vector<bool> up) const;
  /// Likewise, but the backends that are `held` keep their places while they are down, even under an
  /// algorithm that builds its table anew around a failure. Later changes of health leave them held.
  Placement with_health(std::vector<bool> up, std::vector<bool> held) const;

  /// The first backend of the key's order, or nothing if none is up. Never allocates.
  std::optional<std::size_t> owner(std::string_view key) const { return found(owner_index(key)); }
  std::optional<std::size_t> owner(Position position) const { return found(owner_index(position)); }

  /// The backend that owns the key when all are up.
  std::optional<std::size_t> home(Position position) const;

  Order order(std::string_view key) const { return order(position(key)); }
  Order order(Position position) const { return {*state_, position}; }

  /// The first `count` backends of the key's order, or all that are up if those are fewer.
  std::vector<std::size_t> replicas(std::string_view key, std::size_t count) const;

  Position position(std::string_view key, KeyKind kind = KeyKind::text) const;

  const std::vector<Backend>& backends() const;
  const Options& options() const;
  const std::vector<bool>& up() const;

  /// Equal for placements made of the same names, weights, zones, options and health.
  std::uint64_t fingerprint() const;

 private:
  friend const detail::State& state_of(const Placement& placement);
  explicit Placement(std::shared_ptr<const detail::State> state);

  // Plain integers cross the library's boundary in a register, where an optional would not.
  static constexpr std::size_t nobody = SIZE_MAX;
  static std::optional<std::size_t> found(std::size_t index) {
    return index == nobody ? std::nullopt : std::optional(index);
  }
  std::size_t owner_index(std::string_view key) const;
  std::size_t owner_index(Position position) const;

  std::shared_ptr<const detail::State> state_;
};

}  // namespace ringway
