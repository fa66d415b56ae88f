#include "upstream/select/weights.hpp"

#include <algorithm>

namespace ringway::upstream {

Weights::Weights(const Snapshot& snapshot, net::Time now) : members_(snapshot.statuses.size()), time_(now) {
  if ((snapshot.ramping || snapshot.handing_over) && now != net::Time::max()) until_ = now + step;
  const std::vector<Backend>& identities = snapshot.roster->identities;
  double warmest = 0;
  for (const std::size_t i : snapshot.serving) {
    const Snapshot::Status& status = snapshot.statuses[i];
    members_[i] = status.ramping
                      ? Member{status.ramp.level(now), status.ramp.effective(identities[i].weight, now)}
                      : Member{1, static_cast<double>(identities[i].weight)};
    warmest = std::max(warmest, status.ramp.kept_weight > 0 ? 1 : members_[i].level);
  }
  ends_.reserve(snapshot.serving.size());
  for (const std::size_t i : snapshot.serving) {
    Member& member = members_[i];
    if (warmest == 0) member.weight = identities[i].weight;
    if (snapshot.statuses[i].ramp.to > 0) member.level = warmest == 0 ? 1 : member.level / warmest;
    equal_ = equal_ && member.weight == members_[snapshot.serving.front()].weight;
    ends_.push_back(member.weight + (ends_.empty() ? 0 : ends_.back()));
  }
}

}  // namespace ringway::upstream
