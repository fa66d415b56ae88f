#include "admin/overview/readings.hpp"

namespace ringway::admin {
namespace {

void add_counts(Reading& reading, const auto& counters) {
  reading.requests += counters.results.all.value();
  reading.failures += counters.results.failed.value();
  for (std::size_t i = 0; i < reading.durations.size(); ++i)
    reading.durations[i] += counters.durations.buckets[i].value();
}

void add_pulses(Reading& reading, const upstream::Roster& roster) {
  for (const upstream::Roster::Member& member : roster.members) {
    upstream::Pulse::Reading pulse;
    for (const upstream::BackendCounters& counters : member.stats->per_worker) counters.pulse.add_to(pulse);
    reading.asked += pulse.asked;
    reading.answers += pulse.answers;
    if (pulse.unanswered != 0) reading.held += member.stats->active();
  }
}

}  // namespace

bool is_failing(const upstream::Snapshot::Status& status) {
  using upstream::State;
  if (status.state == State::down) return status.reason != "by the configuration";
  return status.state == State::ejected || (status.silent && status.in_service);
}

Census census_of(const upstream::Pool& pool) {
  Census census;
  if (!pool.snapshot()) return census;
  for (const upstream::Snapshot::Status& status : pool.snapshot()->statuses) {
    ++census.backends;
    if (is_failing(status)) {
      ++census.failing;
    } else if (status.in_service && status.healthy) {
      ++census.serving;
    }
  }
  return census;
}

bool fails_over(const config::Pool& settings) {
  return settings.failover || settings.replicate;
}

Reading reading_of(const proxy::ListenerPlan& listener) {
  Reading reading;
  for (const proxy::ListenerCounters& counters : listener.stats->per_worker) {
    add_counts(reading, counters);
    for (const telemetry::Counter& commands : counters.commands) reading.requests += commands.value();
    reading.failures += counters.commands[static_cast<std::size_t>(proxy::CommandResult::failed)].value();
    // Out of descriptors, a listener gets no requests that could fail.
    const auto unaccepted = counters.errors[static_cast<std::size_t>(proxy::ListenerError::accept)].value();
    reading.requests += unaccepted;
    reading.failures += unaccepted;
  }
  return reading;
}

Reading reading_of(const upstream::Pool& pool) {
  const upstream::PoolStats& stats = *pool.link()->stats;
  Reading reading{.backends_failing = census_of(pool).failing,
                  .queued = static_cast<std::uint32_t>(stats.line->length.load())};
  for (const upstream::PoolCounters& counters : stats.per_worker) add_counts(reading, counters);
  if (pool.snapshot()) add_pulses(reading, *pool.snapshot()->roster);
  return reading;
}

std::string_view unit_of(config::Protocol protocol) {
  if (protocol == config::Protocol::tcp) return "connections";
  if (protocol == config::Protocol::udp) return "flows";
  return config::is_store(protocol) ? "commands" : "requests";
}

}  // namespace ringway::admin
