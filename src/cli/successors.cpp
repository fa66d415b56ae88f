#include "cli/successors.hpp"

#include <algorithm>
#include <set>

#include <fmt/format.h>

namespace ringway::cli {
namespace {

constexpr std::string_view routes_differ =
    "its listeners or routes differ; requests that they send elsewhere are not counted here";

std::string match_text(const config::Match& match) {
  std::string text = fmt::format("\n{}\n{}\n{}\n{}", fmt::join(match.hosts, " "), match.path.value_or(""),
                                 match.path_prefix.value_or(""), fmt::join(match.methods, " "));
  for (const auto& [name, value] : match.headers) text += fmt::format("\n{}: {}", name, value);
  return text;
}

void note_new_key(Successor& successor, const config::KeyChoice& from, const config::KeyChoice& to) {
  successor.rekeyed = true;
  successor.note = fmt::format("its key changes from {} to {}, which places those requests anew",
                               key_text(from), key_text(to));
}

}  // namespace

const config::Pool* find_pool(const config::Config& settings, const std::string& name) {
  const auto found = settings.pools.find(name);
  return found == settings.pools.end() ? nullptr : &found->second;
}

Successors::Successors(const config::Config& old_settings, const config::Config& new_settings)
    : new_settings_(new_settings), old_uses_(uses_in(old_settings)), new_uses_(uses_in(new_settings)) {
  for (const auto& entry : new_uses_) {
    for (const Use& use : entry.second) new_by_place_.emplace(use.place, &use);
  }
}

// A pool that nothing leads to counts as a use of its own.
Successors::ByPool Successors::uses_in(const config::Config& settings) {
  ByPool uses;
  std::set<std::string> places;
  std::size_t earlier = 0;
  const auto add = [&](const std::string& place, const std::optional<std::string>& name,
                       const config::KeyRule* key) {
    // Of two routes that match alike, the second is never reached.
    if (!places.insert(place).second) return;
    if (const config::Pool* pool = name ? &settings.pools.at(*name) : nullptr)
      uses[pool->name].push_back({place, pool, key != nullptr ? key : &pool->key, earlier});
    earlier += std::hash<std::string>()(place);
  };
  for (const config::Listener& listener : settings.listeners) {
    const std::string address =
        fmt::format("{} {}", static_cast<int>(listener.protocol), listener.listen.text());
    for (const config::Route& route : listener.routes)
      add(address + match_text(route.match), route.pool, route.key.empty() ? nullptr : &route.key);
    add(address + match_text({}), listener.pool, nullptr);
    earlier = 0;
  }
  for (const auto& entry : settings.pools) {
    if (!uses.contains(entry.first)) add("pool " + entry.first, entry.first, nullptr);
  }
  return uses;
}

std::vector<Successor> Successors::of(const std::string& pool) const {
  if (!old_uses_.contains(pool)) return {{find_pool(new_settings_, pool)}};
  std::map<std::string, Successor> found;
  bool all_paired = true;
  for (const Use& before : old_uses_.at(pool)) {
    const auto paired = new_by_place_.find(before.place);
    all_paired = all_paired && paired != new_by_place_.end();
    if (paired == new_by_place_.end()) continue;
    const Use& after = *paired->second;
    Successor& successor = found.try_emplace(after.pool->name, Successor{after.pool}).first->second;
    if (before.key->front() != after.key->front()) {
      note_new_key(successor, before.key->front(), after.key->front());
    } else if (*before.key != *after.key && !successor.rekeyed) {
      successor.note = "a fallback key changes; requests that use it are not counted here";
    } else if (before.earlier != after.earlier && !successor.rekeyed) {
      successor.note = routes_differ;
    }
  }
  if (!all_paired && !found[pool].rekeyed) found[pool] = namesake(pool);

  std::vector<Successor> successors;
  for (auto& [name, successor] : found) {
    if (name != pool)
      successor.note = fmt::format("requests go to pool {} instead{}{}", name,
                                   successor.note.empty() ? "" : "; ", successor.note);
    successors.push_back(std::move(successor));
  }
  return successors;
}

// Where uses cannot be paired, a key that goes while another comes is taken to give way to it.
Successor Successors::namesake(const std::string& pool) const {
  Successor successor{find_pool(new_settings_, pool)};
  if (successor.pool == nullptr) return successor;
  const auto key_only_in = [&](const ByPool& some, const ByPool& others) -> const config::KeyChoice* {
    const auto first_key = [](const Use& use) -> auto& { return use.key->front(); };
    for (const Use& use : some.at(pool)) {
      if (std::ranges::count(others.at(pool), first_key(use), first_key) == 0) return &first_key(use);
    }
    return nullptr;
  };
  const config::KeyChoice* dropped = key_only_in(old_uses_, new_uses_);
  const config::KeyChoice* added = key_only_in(new_uses_, old_uses_);
  successor.note = routes_differ;
  if (dropped != nullptr && added != nullptr) note_new_key(successor, *dropped, *added);
  return successor;
}

}  // namespace ringway::cli
