// Taking a backend out for what live traffic shows, and letting it back in.
#include "base/formats.hpp"
#include "upstream/member.hpp"
#include "upstream/moves/history.hpp"

namespace ringway::upstream {
namespace {

constexpr Duration pulse_interval = 500ms;
// Each costs a pass over the pool and a connection. The rest have their turn at the next pulse.
constexpr std::size_t most_new_inquiries = 32;

}  // namespace

void Pool::on_complaint(const Complaint& complaint) {
  const auto index = find(complaint.backend);
  if (!index) return history_->outsiders().on_complaint(complaint);
  if (!current_.roster->settings->ejection || current_.members[*index]->ejected()) return;
  Member& member = *current_.members[*index];
  switch (complaint.kind) {
    case Complaint::Kind::connections:
      return weigh(member, Evidence::connections_fail, complaint.reason);
    case Complaint::Kind::statuses:
      return weigh(member, Evidence::requests_fail, complaint.reason);
    case Complaint::Kind::breaks_of_one_key:
      return inquire(*index, complaint.reason);
    case Complaint::Kind::breaks:
      break;
  }
  // What most of the pool fails at is the requests' doing, or an overload that an ejection would make worse.
  const std::vector<std::size_t> peers = peers_of(*index);
  const double own = member.standing->stats->breaks.lately(net::now());
  const auto fails_too = [&](std::size_t peer) {
    const FailureRun& breaks = standing(peer).stats->breaks;
    return !breaks.empty() || 4 * breaks.lately(net::now()) >= own;
  };
  if (2 * static_cast<std::size_t>(std::ranges::count_if(peers, fails_too)) <= peers.size())
    weigh(member, Evidence::requests_fail, complaint.reason);
  if (complaint.speaks_http) inquire(*index, complaint.reason);
}

void Pool::look_for_silence() {
  if (!current_.roster->settings->ejection || current_.members.size() < 2) return;
  silence_timer_.expire_in(pulse_interval);
  const net::Time now = net::now();
  for (const auto& member : current_.members) {
    Pulse::Reading reading;
    for (const BackendCounters& counters : member->standing->stats->per_worker)
      counters.pulse.add_to(reading);
    member->standing->vigil.observe(reading, now, pace_);
  }
  const auto limit = pace_.suspect_silence();
  if (!limit) return;

  std::size_t stalled = 0;
  net::Time last_answer;
  for (const std::size_t i : snapshot_->serving) {
    stalled += standing(i).vigil.silence(now) >= *limit / 2 ? 1 : 0;
    last_answer = std::max(last_answer, standing(i).vigil.last_answer());
  }
  const bool slow_all_over =
      2 * stalled > std::max<std::size_t>(snapshot_->serving.size(), 2) && now - last_answer >= *limit / 2;
  if (slow_all_over) return;
  // One that is down or drained may hold requests all the same.
  for (std::size_t i = 0, started = 0; i < current_.members.size() && started < most_new_inquiries; ++i) {
    const Vigil& vigil = standing(i).vigil;
    if (vigil.silence(now) < *limit || current_.members[i]->inquiry) continue;
    const std::uint64_t held = standing(i).stats->active();
    if (!vigil.is_unexplained(held) || (held == 0 && !snapshot_->statuses[i].in_service)) continue;
    ++started;
    inquire(i,
            "no answer for " + duration_text(std::chrono::floor<std::chrono::seconds>(vigil.silence(now))));
  }
}

void Pool::inquire(std::size_t suspect, const std::string& reason) {
  Member& member = *current_.members[suspect];
  if (member.inquiry) return;
  const std::vector<std::size_t> peers = peers_of(suspect);
  if (peers.empty()) return;
  const auto liveliness = [&](std::size_t peer) {
    return std::pair(standing(peer).stats->breaks.empty(), standing(peer).vigil.last_answer());
  };
  const Roster& roster = *current_.roster;
  Inquiry::Terms terms{
      roster.members[suspect].endpoint, roster.members[std::ranges::max(peers, {}, liveliness)].endpoint,
      roster.settings->health_check, std::min(pace_.probe_patience(), roster.settings->timeouts.response)};
  member.inquiry.reset(new Inquiry(
      std::move(terms), [this, &member, reason](Evidence evidence) { on_probe(member, evidence, reason); }));
}

void Pool::on_probe(Member& member, Evidence evidence, const std::string& reason) {
  weigh(
      member, evidence,
      reason + (evidence == Evidence::probe_fails ? "; a probe fails too" : "; a probe goes unanswered too"));
  const bool awaits_answer = member.condition == Condition::broken || member.condition == Condition::silent;
  const bool silent =
      evidence == Evidence::probe_unanswered && (awaits_answer || member.standing->stats->active() > 0);
  if (std::exchange(member.silent, silent) != silent) rebuild_soon();
  if (silent || awaits_answer) return;
  member.inquiry.reset();
  member.standing->vigil.excuse();
}

// What was found with other settings says nothing about these.
void Pool::pardon_changed(const Lineup& previous) {
  const config::Pool& settings = *current_.roster->settings;
  for (std::size_t i = 0; i < current_.members.size(); ++i) {
    Member& member = *current_.members[i];
    const auto known = previous.by_name.find(member.standing->stats->name);
    if (known == previous.by_name.end()) continue;
    if (settings.ejection && settings.health_check == previous.roster->settings->health_check &&
        *current_.roster->members[i].endpoint == *previous.roster->members[known->second].endpoint)
      continue;
    member.inquiry.reset();
    member.silent = false;
    weigh(member, Evidence::overruled);
  }
}

void Pool::weigh(Member& member, Evidence evidence, const std::string& reason) {
  const Condition was = member.condition;
  Condition next = after(was, evidence);
  if (was == Condition::well && next != was && !may_eject(member)) next = was;
  member.condition = next;
  if (next != Condition::well && !member.ejection_timer.armed())
    member.ejection_timer.expire_in(current_.roster->settings->ejection->duration);
  if (next == was) return;

  if (next == Condition::well) {
    member.ejection_timer.cancel();
    if (member.health.up())
      welcome(*member.standing, evidence == Evidence::probe_answered || evidence == Evidence::checks_pass
                                    ? "it answers again"
                                    : "the ejection is over");
  } else {
    member.ejection_reason = reason;
  }
  if (was == Condition::well) {
    ++ejections_;
    member.passes_since_ejection = 0;
  }
  rebuild_soon();
}

// Whether it would take traffic were it not ejected. While all are down and tried anyway, that is all of
// them.
bool Pool::is_in_service(std::size_t member) const {
  const Member& known = *current_.members[member];
  const Rank rank = snapshot_->statuses[member].rank;
  return current_.roster->identities[member].weight > 0 && rank != Rank::out &&
         (known.health.up() || (snapshot_->best >= Rank::down && rank >= Rank::down)) &&
         (known.presence == Presence::present || snapshot_->best >= Rank::leaving);
}

// Those who would take over its keys: the others of its kind, or else the backups.
std::vector<std::size_t> Pool::peers_of(std::size_t member) const {
  const std::vector<Backend>& identities = current_.roster->identities;
  std::vector<std::size_t> alike;
  std::vector<std::size_t> others;
  for (std::size_t i = 0; i < identities.size(); ++i) {
    if (i != member && is_in_service(i) && !current_.members[i]->ejected())
      (identities[i].backup == identities[member].backup ? alike : others).push_back(i);
  }
  return alike.empty() ? others : alike;
}

bool Pool::may_eject(const Member& member) const {
  const auto index = index_of(member);
  const auto& ejection = current_.roster->settings->ejection;
  if (!index || !ejection || !is_in_service(*index)) return false;
  const std::vector<Backend>& identities = current_.roster->identities;
  // Idle backups are not in service, except as the relief of a backend that serves alone.
  double alike = 0;
  double ejected = 1;
  bool has_relief = false;
  for (std::size_t i = 0; i < identities.size(); ++i) {
    if (!is_in_service(i)) continue;
    if (identities[i].backup != identities[*index].backup) {
      has_relief = has_relief || !current_.members[i]->ejected();
      continue;
    }
    ++alike;
    ejected += current_.members[i]->ejected() ? 1 : 0;
  }
  return ejected <= ejection->max_share * std::max(alike, has_relief ? 2.0 : 0.0) + 1e-9;
}

}  // namespace ringway::upstream
