#include "ringway/placement.hpp"

#include <algorithm>
#include <map>
#include <stdexcept>
#include <unordered_set>

#include "placement/hash.hpp"
#include "placement/state.hpp"

namespace ringway {
namespace {

using detail::Index;
using detail::Layout;
using detail::LiveTier;
using detail::State;
using detail::Tier;

// HAProxy's counter steps over ids that are taken, and advances after every server.
void number_backends(std::vector<Backend>& backends) {
  std::unordered_set<std::uint32_t> taken;
  for (const Backend& backend : backends) taken.insert(backend.id);
  std::uint32_t counter = 1;
  for (Backend& backend : backends) {
    if (backend.id == 0) {
      while (taken.contains(counter)) ++counter;
      backend.id = counter;
    }
    ++counter;
  }
}

void group_by_zone(detail::Members members, Tier& tier) {
  if (std::ranges::all_of(members, &std::string::empty, &Backend::zone)) return;
  std::map<std::string_view, Index> named;
  for (std::size_t member = 0; member < members.size(); ++member) {
    auto zone = static_cast<Index>(tier.zones.size());
    if (!members[member].zone.empty()) zone = named.emplace(members[member].zone, zone).first->second;
    if (zone == tier.zones.size()) tier.zones.emplace_back();
    tier.zones[zone].push_back(static_cast<Index>(member));
    tier.zone_of.push_back(zone);
  }
}

template <class Predicate>
std::shared_ptr<const Tier> build_tier(const Layout& layout, bool backups, Predicate include) {
  auto tier = std::make_shared<Tier>();
  for (std::size_t i = 0; i < layout.backends.size(); ++i) {
    const Backend& backend = layout.backends[i];
    if (backend.backup == backups && backend.weight > 0 && include(i)) {
      tier->backends.push_back(static_cast<Index>(i));
    }
  }
  if (tier->backends.empty()) return tier;
  if (!layout.recipe->info.ordered) {
    std::ranges::sort(tier->backends, {},
                      [&](Index i) -> const std::string& { return layout.backends[i].name; });
  }
  std::vector<Backend> members;
  members.reserve(tier->backends.size());
  for (const Index i : tier->backends) members.push_back(layout.backends[i]);
  tier->algorithm = layout.recipe->build(members, layout.options);
  group_by_zone(members, *tier);
  return tier;
}

LiveTier with_down_members(std::shared_ptr<const Tier> tier, const std::vector<bool>& up) {
  LiveTier live{std::move(tier), {}};
  for (std::size_t member = 0; member < live.tier->backends.size(); ++member) {
    if (!up[live.tier->backends[member]]) live.down.insert(member);
  }
  return live;
}

LiveTier apply_health(const Layout& layout, bool backups, const std::vector<bool>& up,
                      const std::vector<bool>& held) {
  LiveTier live = with_down_members(layout.tiers[backups ? 1 : 0], up);
  if (live.down.size() == 0 || !layout.recipe->forgets_down_members) return live;
  return with_down_members(
      build_tier(layout, backups, [&](std::size_t i) { return up[i] || (!held.empty() && held[i]); }), up);
}

detail::Hasher hasher_of(const Layout& layout) {
  const Options& options = layout.options;
  const AlgorithmInfo& info = layout.recipe->info;
  detail::Hasher hasher = layout.recipe->hasher(options);
  hasher.tag =
      options.hash_tag.empty() && info.reads("hash_tag") ? options.compat.hash_tag : options.hash_tag;
  hasher.dual_stack = info.reads("dual_stack") && options.compat.dual_stack;
  hasher.binary_ip = info.reads("binary_ip") && options.compat.binary_ip;
  return hasher;
}

std::shared_ptr<State> unfinished_state(std::shared_ptr<const Layout> layout, std::vector<bool> up,
                                        std::vector<bool> held) {
  auto state = std::make_shared<State>();
  state->hasher = hasher_of(*layout);
  state->live = {apply_health(*layout, false, up, held), apply_health(*layout, true, up, held)};
  state->held = std::move(held);
  state->layout = std::move(layout);
  state->up = std::move(up);
  return state;
}

// Starts from the base table and gives new owners only to the slots that lost theirs.
template <class Lookup>
std::vector<Index> live_table(const LiveTier& live, Lookup owner_of_orphan) {
  if (live.up_count() == 0) return {};
  constexpr Index orphan = UINT16_MAX;
  std::vector<Index> keeper = live.tier->backends;
  for (std::size_t member = 0; member < keeper.size(); ++member) {
    if (live.down.contains(member)) keeper[member] = orphan;
  }
  const auto base = live.tier->algorithm->table();
  std::vector<Index> table(base.size());
  for (std::size_t slot = 0; slot < base.size(); ++slot) {
    const Index kept = keeper[base[slot]];
    table[slot] = kept != orphan ? kept : static_cast<Index>(owner_of_orphan(Position{slot}));
  }
  return table;
}

Placement all_up(const Placement& placement) {
  return placement.with_health(std::vector(placement.backends().size(), true));
}

std::shared_ptr<const State> bare_state(std::vector<Backend> backends, Options options) {
  if (const auto problems = validate(backends, options); !problems.empty()) {
    throw std::invalid_argument(problems.front().message);
  }
  auto layout = std::make_shared<Layout>();
  layout->recipe = detail::find_recipe(options.algorithm);
  if (layout->recipe->info.reads("id")) number_backends(backends);
  layout->backends = std::move(backends);
  layout->options = std::move(options);
  const auto everyone = [](std::size_t) { return true; };
  layout->tiers = {build_tier(*layout, false, everyone), build_tier(*layout, true, everyone)};
  auto state = std::make_shared<State>();
  state->layout = std::move(layout);
  return state;
}

}  // namespace

Placement::Placement(std::vector<Backend> backends, Options options)
    : Placement(all_up(Placement(bare_state(std::move(backends), std::move(options))))) {}

Placement::Placement(std::shared_ptr<const State> state) : state_(std::move(state)) {}

Placement Placement::with_health(std::vector<bool> up) const {
  return with_health(std::move(up), state_->held);
}

Placement Placement::with_health(std::vector<bool> up, std::vector<bool> held) const {
  if (up.size() != backends().size() || (!held.empty() && held.size() != up.size()))
    throw std::invalid_argument("with_health takes one flag for each backend");
  if (!state_->layout->recipe->forgets_down_members || std::ranges::count(held, true) == 0) held.clear();
  const auto state = unfinished_state(state_->layout, std::move(up), std::move(held));
  Placement rebuilt(state);
  state->table = live_table(state->serving(), [&](Position slot) { return rebuilt.owner_index(slot); });
  return rebuilt;
}

std::size_t Placement::owner_index(std::string_view key) const {
  const std::uint64_t position = state_->hasher(key, KeyKind::text);
  return position < state_->table.size() ? state_->table[position] : owner_index(Position{position});
}

std::size_t Placement::owner_index(Position position) const {
  const auto at = static_cast<std::uint64_t>(position);
  if (at < state_->table.size()) return state_->table[at];

  const LiveTier& live = state_->serving();
  if (live.up_count() == 0) return nobody;
  const Tier& tier = *live.tier;
  const Index first = tier.algorithm->first(at);
  if (!live.down.contains(first)) return tier.backends[first];
  if (tier.zones.empty()) return tier.backends[tier.algorithm->first_outside(at, live.down)];
  return order(position).next().value_or(nobody);
}

std::optional<std::size_t> Placement::home(Position position) const {
  for (const auto& tier : state_->layout->tiers) {
    if (tier->algorithm) return tier->backends[tier->algorithm->first(static_cast<std::uint64_t>(position))];
  }
  return std::nullopt;
}

std::vector<std::size_t> Placement::replicas(std::string_view key, std::size_t count) const {
  std::vector<std::size_t> chosen;
  for (Order rest = order(key); chosen.size() < count;) {
    const auto backend = rest.next();
    if (!backend) break;
    chosen.push_back(*backend);
  }
  return chosen;
}

Position Placement::position(std::string_view key, KeyKind kind) const {
  return Position{state_->hasher(key, kind)};
}

const std::vector<Backend>& Placement::backends() const {
  return state_->layout->backends;
}

const Options& Placement::options() const {
  return state_->layout->options;
}

const std::vector<bool>& Placement::up() const {
  return state_->up;
}

std::uint64_t Placement::fingerprint() const {
  std::uint64_t sum = 0;
  const auto add_text = [&](std::string_view text) { sum = detail::xxh3(text, sum); };
  const auto add = [&](std::uint64_t number) { sum = detail::draw(sum ^ number, 1); };

  const AlgorithmInfo& info = state_->layout->recipe->info;
  const CompatOptions& compat = options().compat;
  add_text(info.name);
  add(state_->hasher.seed);
  add(state_->hasher.slots);
  add_text(state_->hasher.tag);
  add(state_->hasher.avalanche ? 1 : 0);
  if (info.reads("hash")) add_text(compat.hash.empty() ? info.hashes.front() : compat.hash);
  if (info.reads("vnodes")) add(options().vnodes);
  if (info.reads("mixed_ids")) add(compat.mixed_ids ? 1 : 0);
  if (info.reads("min_ring_size")) add(std::uint64_t{compat.min_ring_size} << 32 | compat.max_ring_size);
  // Later settings count only where they are given, so that older placements keep their fingerprints.
  const detail::Hasher& hasher = state_->hasher;
  if (hasher.len != 0 || hasher.depth != 0) add(std::uint64_t{hasher.len} << 32 | hasher.depth);
  if (hasher.dual_stack) add_text("dual_stack");
  if (hasher.binary_ip) add_text("binary_ip");
  if (info.reads("redispatch") && compat.redispatch) add_text("redispatch");
  const bool has_hash_key = info.reads("hash_key") && !compat.hash_key.empty() && compat.hash_key != "id";
  if (has_hash_key) add_text(compat.hash_key);
  for (const auto& tier : state_->layout->tiers) {
    add(tier->backends.size());
    for (const Index i : tier->backends) {
      const Backend& backend = backends()[i];
      add_text(backend.name);
      add_text(backend.zone);
      add(backend.weight);
      add(info.reads("id") ? backend.id : 0);
      if (has_hash_key) add_text(backend.address);
      const bool is_held = !state_->held.empty() && state_->held[i];
      add(state_->up[i] ? 1 : is_held ? 2 : 0);
    }
  }
  return sum;
}

}  // namespace ringway
