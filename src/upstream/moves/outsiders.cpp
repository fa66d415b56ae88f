#include "upstream/moves/outsiders.hpp"

#include "telemetry/log.hpp"

namespace ringway::upstream {
namespace {

constexpr Duration pulse_interval = 500ms;

}  // namespace

Outsider* Outsiders::find(std::string_view name) {
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : &found->second;
}

Outsider& Outsiders::add(Outsider outsider) {
  const std::string name = outsider.member.stats->name;
  return by_name_.insert_or_assign(name, std::move(outsider)).first->second;
}

void Outsiders::on_complaint(const Complaint& complaint) {
  Outsider* outsider = find(complaint.backend);
  if (outsider == nullptr || !settings_ || !settings_->ejection || outsider->shunned_until > net::now() ||
      complaint.kind == Complaint::Kind::breaks_of_one_key)
    return;
  log::warn("pool {}: former owner {} is left alone: {}", settings_->name, complaint.backend,
            complaint.reason);
  outsider->shunned_until =
      outsider->may_return ? net::now() + settings_->ejection->duration : net::Time::max();
  on_change_();
}

void Outsiders::review(Past& past, Snapshot& snapshot) {
  settings_ = snapshot.roster->settings;
  peer_ = snapshot.serving.empty() ? nullptr : snapshot.roster->members[snapshot.serving.front()].endpoint;
  auto unused = std::exchange(by_name_, {});
  for (const Roster::Member& member : past.outsiders) {
    Outsider& outsider = by_name_.insert(unused.extract(member.stats->name)).position->second;
    const bool passes = outsider.passes_checks();
    if (!passes && !outsider.may_return) outsider.shunned_until = net::Time::max();
    if (outsider.silent && past.reach.size() <= UINT16_MAX)
      snapshot.silent.push_back(static_cast<std::uint16_t>(past.reach.size()));
    const bool is_lost = !passes || outsider.silent || outsider.shunned_until > net::now();
    past.reach.push_back(is_lost ? Reach::none : outsider.drained ? Reach::asked : Reach::answers);
  }
  if (!silence_timer_.armed()) look_for_silence();
}

net::Time Outsiders::next_change() const {
  net::Time next = net::Time::max();
  for (const auto& entry : by_name_) {
    if (entry.second.shunned_until > net::now()) next = std::min(next, entry.second.shunned_until);
  }
  return next;
}

void Outsiders::look_for_silence() {
  if (by_name_.empty() || !settings_->ejection) return;
  silence_timer_.expire_in(pulse_interval);
  for (auto& entry : by_name_) {
    Outsider& outsider = entry.second;
    const BackendStats& stats = *outsider.member.stats;
    Pulse::Reading reading;
    for (const BackendCounters& counters : stats.per_worker) counters.pulse.add_to(reading);
    outsider.vigil.observe(reading, net::now(), pace_);
    const Duration patience = std::min(pace_.probe_patience(), settings_->timeouts.response);
    if (outsider.inquiry || !peer_ || stats.active() == 0 ||
        outsider.vigil.silence(net::now()) < pace_.suspect_silence().value_or(patience) ||
        !outsider.vigil.is_unexplained(stats.active()))
      continue;
    outsider.inquiry.reset(
        new Inquiry({outsider.member.endpoint, peer_, settings_->health_check, patience},
                    [this, &outsider](Evidence evidence) { on_probe(outsider, evidence); }));
  }
}

void Outsiders::on_probe(Outsider& outsider, Evidence evidence) {
  const bool silent = evidence == Evidence::probe_unanswered;
  if (std::exchange(outsider.silent, silent) != silent) on_change_();
  if (silent) return;
  outsider.inquiry.reset();
  outsider.vigil.excuse();
}

}  // namespace ringway::upstream
