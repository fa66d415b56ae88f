// Why a key is not where it lives when all is well, for the access log and for `explain`.
#pragma once

#include "upstream/select/key.hpp"
#include "upstream/select/snapshot.hpp"

namespace ringway::upstream {

/// Its owner if every backend were up.
std::optional<std::size_t> home_of(const Snapshot& snapshot, const Key& key);

/// Such as "down (health check: status 503)".
std::string state_text(const Snapshot& snapshot, std::size_t member);

/// Such as "its owner b2 is full", for a request that ended at another backend, or at none.
std::string detour_text(const Snapshot& snapshot, const Key& key, const Tried& tried,
                        std::optional<Outcome> outcome);

}  // namespace ringway::upstream
