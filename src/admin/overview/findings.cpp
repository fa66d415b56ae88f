#include "admin/overview/findings.hpp"

#include <algorithm>
#include <map>

#include <fmt/core.h>

#include "admin/overview/readings.hpp"

namespace ringway::admin {
namespace {

constexpr double warning_share = 0.01;
constexpr double critical_share = 0.05;
constexpr std::uint64_t critical_failures = 5;
constexpr float slowdown = 5;
constexpr float noticeable_seconds = 0.1F;
constexpr std::chrono::days certificate_notice{14};

std::string milliseconds(float seconds) {
  return fmt::format("{:.{}f} ms", seconds * 1000, seconds < 0.01F ? 1 : 0);
}

void look_at_failures(Findings& found, std::string_view subject, std::string_view unit,
                      const Series& series) {
  const Window window = series.window();
  const double share = window.failing_share();
  if (share < warning_share) return;
  const Tick lasted = series.failing_for();
  const bool is_critical = lasted > 0 && share >= critical_share && window.failures >= critical_failures;
  found.push_back(
      {is_critical ? Severity::critical : Severity::warning,
       fmt::format("{} {} {:.0f}% of its {}", subject, lasted > 0 ? "fails" : "failed", share * 100, unit),
       fmt::format("{} of {} in the last {} s", window.failures, std::max(window.requests, window.failures),
                   (window.ticks * tick_length).count()),
       lasted, true});
}

void look_at_latency(Findings& found, std::string_view subject, std::string_view unit, const Series& series) {
  constexpr std::uint64_t enough_requests = 10;
  const Window window = series.window();
  if (window.requests < enough_requests || !window.latency || window.latency->median < noticeable_seconds)
    return;
  const auto usual = series.usual_median();
  if (!usual || window.latency->median < *usual * slowdown) return;
  found.push_back({Severity::warning, fmt::format("{} has slowed down", subject),
                   fmt::format("Half of its {} take over {}, against {} before", unit,
                               milliseconds(window.latency->median), milliseconds(*usual))});
}

// When all its backends hang, none is ejected, and no request fails until its timeout.
void look_at_silence(Findings& found, std::string_view subject, const Series& series) {
  constexpr Tick shortest_stall = 2;
  const Tick lasted = series.run_of(&Sample::is_stalled);
  if (lasted < shortest_stall) return;
  const auto slowest = series.slowest();
  if (slowest && lasted * tick_length < std::chrono::duration<float>(*slowest * 2)) return;
  // Without earlier answers to compare with, these may be long polls.
  found.push_back({slowest ? Severity::critical : Severity::warning,
                   fmt::format("{} is not answering", subject),
                   "Its backends take requests, and none of them answers", lasted});
}

void look_at_certificates(Findings& found, std::string_view subject,
                          std::span<const net::Identity> identities) {
  for (const net::Identity& identity : identities) {
    const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
    const auto left = identity.expiry() - now;
    if (left <= 0s) {
      found.push_back(
          {Severity::critical, fmt::format("{} has an expired certificate", subject), identity.file.path});
    } else if (left < certificate_notice) {
      const auto hours = std::chrono::ceil<std::chrono::hours>(left).count();
      found.push_back(
          {Severity::warning,
           fmt::format("{} has a certificate that expires in {}", subject,
                       hours < 48 ? fmt::format("{} h", hours) : fmt::format("{} days", hours / 24)),
           identity.file.path});
    }
  }
}

// "b1, b2, b3 and 7 more (Connection refused)", for the commonest reasons.
std::string reasons_of(const upstream::Snapshot& snapshot, bool only_failing) {
  constexpr std::size_t names_given = 3;
  constexpr std::size_t reasons_given = 2;
  std::map<std::string_view, std::vector<std::string_view>> by_reason;
  for (std::size_t i = 0; i < snapshot.statuses.size(); ++i) {
    const upstream::Snapshot::Status& status = snapshot.statuses[i];
    if (only_failing && !is_failing(status)) continue;
    std::string_view reason = status.reason;
    if (status.state == upstream::State::draining) reason = "drained or draining";
    if (status.state == upstream::State::up || status.state == upstream::State::warming)
      reason = status.silent ? "answers nothing" : "weight 0";
    by_reason[reason].push_back(snapshot.roster->identities[i].name);
  }
  std::string text;
  for (std::size_t given = 0; given < reasons_given && !by_reason.empty(); ++given) {
    const auto commonest = by_reason.extract(
        std::ranges::max_element(by_reason, {}, [](const auto& entry) { return entry.second.size(); }));
    const std::vector<std::string_view>& names = commonest.mapped();
    if (given > 0) text += "; ";
    for (std::size_t i = 0; i < std::min(names.size(), names_given); ++i)
      text += fmt::format("{}{}", i > 0 ? ", " : "", names[i]);
    if (names.size() > names_given) text += fmt::format(" and {} more", names.size() - names_given);
    text += fmt::format(" ({})", commonest.key());
  }
  return by_reason.empty() ? text : text + "; and others";
}

void look_at_backends(Findings& found, std::string_view subject, const upstream::Pool& pool,
                      const Series& series) {
  const upstream::Snapshot& snapshot = *pool.snapshot();
  const Census census = census_of(pool);
  const Tick lasted = series.run_of(&Sample::backends_failing);
  if (census.backends == 0) {
    found.push_back({Severity::critical, fmt::format("{} has no backends", subject)});
  } else if (census.serving == 0) {
    found.push_back({Severity::critical, fmt::format("{} has no backend in service", subject),
                     reasons_of(snapshot, census.failing > 0), lasted});
  } else if (census.failing > 0) {
    const bool is_covered = fails_over(snapshot.settings());
    found.push_back({is_covered ? Severity::warning : Severity::critical,
                     fmt::format("{} has lost {} of its {} backends{}", subject, census.failing,
                                 census.backends, is_covered ? "" : ", and has no failover"),
                     reasons_of(snapshot, true), lasted});
  }
}

void look_at_discovery(Findings& found, std::string_view subject, const upstream::Pool& pool) {
  const upstream::Source* failing = nullptr;
  pool.discovery().for_each_source([&](const upstream::Source& source) {
    if (failing == nullptr && !source.problem().empty()) failing = &source;
  });
  if (failing != nullptr) {
    found.push_back({Severity::warning, fmt::format("{} cannot refresh its backends", subject),
                     fmt::format("{}: {}", failing->name(), failing->problem())});
  }
  if (pool.is_pending()) {
    found.push_back({Severity::warning, fmt::format("{} has not taken up the last reload", subject),
                     "Its old backends serve until the new ones are found and checked"});
  }
}

}  // namespace

Findings examine(const Controls& process) {
  Findings found;
  if (const ProcessStatus status = process.status(); !status.last_reload_succeeded) {
    found.push_back({Severity::warning, "The last reload failed, so an older configuration serves",
                     status.last_reload_error});
  }
  if (std::string why = process.why_not_ready(); !why.empty())
    found.push_back({Severity::warning, "Ringway is not ready", std::move(why)});
  return found;
}

Findings examine(const proxy::ListenerPlan& listener, const Series& series) {
  const std::string subject = "Listener " + listener.settings.name;
  const config::Protocol protocol = listener.settings.protocol;
  Findings found;
  look_at_failures(found, subject, unit_of(protocol), series);
  if (listener.stats->active >= listener.max_connections) {
    const bool is_udp = protocol == config::Protocol::udp;
    found.push_back({is_udp ? Severity::warning : Severity::critical,
                     fmt::format("{} is at its limit of {} {}", subject, listener.max_connections,
                                 is_udp ? "flows" : "connections"),
                     is_udp ? "Each new flow ends the quietest one" : "New clients have to wait"});
  }
  if (listener.tls) look_at_certificates(found, subject, listener.tls->identities());
  return found;
}

Findings examine(const upstream::Pool& pool, std::string_view unit, const Series& series) {
  const std::string subject = "Pool " + pool.link()->name;
  Findings found;
  look_at_backends(found, subject, pool, series);
  look_at_failures(found, subject, unit, series);
  look_at_silence(found, subject, series);
  look_at_latency(found, subject, unit, series);
  look_at_discovery(found, subject, pool);
  const auto& queue = pool.snapshot()->settings().queue;
  if (const std::size_t queued = pool.link()->stats->line->length; queue && queued > 0) {
    found.push_back({queued * 2 >= queue->size ? Severity::warning : Severity::note,
                     fmt::format("{} has {} waiting in its queue", subject, queued),
                     fmt::format("The queue holds {}", queue->size), series.run_of(&Sample::queued)});
  }
  return found;
}

}  // namespace ringway::admin
