#include "upstream/select/home.hpp"

#include <fmt/core.h>

namespace ringway::upstream {

std::optional<std::size_t> home_of(const Snapshot& snapshot, const Key& key) {
  if (!snapshot.placement || key.text.empty()) return std::nullopt;
  const auto& pinned = snapshot.roster->by_pin;
  if (const auto found = pinned.find(key.pin); found != pinned.end()) return found->second;
  return snapshot.placement->home(snapshot.placement->position(key.text, key.kind));
}

std::string state_text(const Snapshot& snapshot, std::size_t member) {
  const Snapshot::Status& status = snapshot.statuses[member];
  return status.reason.empty() ? std::string(name_of(status.state))
                               : fmt::format("{} ({})", name_of(status.state), status.reason);
}

std::string detour_text(const Snapshot& snapshot, const Key& key, const Tried& tried,
                        std::optional<Outcome> outcome) {
  const auto home = home_of(snapshot, key);
  if (!home) return "";
  const std::string& name = snapshot.roster->identities[*home].name;
  if (tried.contains(*snapshot.roster->members[*home].stats))
    return fmt::format("its owner {} was tried first", name);
  if (outcome == Outcome::overflow) return fmt::format("its owner {} is full", name);
  if (outcome == Outcome::hot) return fmt::format("the key is hot, and is spread beyond its owner {}", name);
  if (outcome == Outcome::previous) return fmt::format("the key is still moving to {}", name);
  return snapshot.statuses[*home].state == State::up
             ? ""
             : fmt::format("its owner {} is {}", name, state_text(snapshot, *home));
}

}  // namespace ringway::upstream
