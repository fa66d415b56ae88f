#include "proxy/edge/rate_table.hpp"

#include <algorithm>
#include <random>
#include <tuple>

#include "placement/hash.hpp"

namespace ringway::proxy {
namespace {

std::int64_t interval_of(const config::RateLimit& limit) {
  return RateTable::Span(limit.rate.per).count() / limit.rate.count;
}

}  // namespace

RateTable& RateTable::shared() {
  static RateTable table(std::size_t{1} << 20);
  return table;
}

RateTable::RateTable(std::size_t keys) : set_count_(keys / Set().size()), sets_(set_count_) {
  std::random_device random;
  secret_ = std::uint64_t{random()} << 32 | random();
}

std::uint64_t RateTable::tag_of(const config::RateLimit& limit, std::string_view key) const {
  return detail::xxh3(key, detail::draw(secret_, limit.identity));
}

RateTable::Entry& RateTable::place_for(Set& set, std::uint64_t tag, std::int64_t now) {
  if (const auto known = std::ranges::find(set, tag, &Entry::tag); known != set.end()) return *known;
  Entry& weakest = *std::ranges::min_element(set, {}, [&](const Entry& entry) {
    return std::tuple(entry.whole_at > now ? entry.uses : 0, -entry.whole_at);
  });
  return weakest = {tag};
}

RateTable::Answer RateTable::take(const config::RateLimit& limit, std::uint64_t tag, Time time) {
  const std::int64_t interval = interval_of(limit);
  const std::size_t set = tag % set_count_;
  Stripe& stripe = stripes_[set % stripes_.size()];
  const std::lock_guard lock(stripe.lock);
  stripe.latest = std::max(stripe.latest, time);
  const std::int64_t now = Span(stripe.latest.time_since_epoch()).count();
  Entry& entry = place_for(sets_[set], tag, now);

  std::int64_t debt = std::max<std::int64_t>(entry.whole_at - now, 0);
  if (debt > 0 && entry.interval != static_cast<float>(interval)) {
    const double requests = std::min<double>(static_cast<double>(debt) / entry.interval, limit.burst);
    debt = static_cast<std::int64_t>(requests * static_cast<double>(interval));
  }
  const std::int64_t excess = debt - interval * (limit.burst - 1);
  const bool granted = excess <= 0;
  entry = {tag, now + debt + (granted ? interval : 0), static_cast<float>(interval),
           debt == 0 ? 1 : std::min(entry.uses, UINT32_MAX - 1) + 1};
  return {granted, Span(granted ? debt : excess)};
}

void RateTable::give_back(const config::RateLimit& limit, std::uint64_t tag) {
  const std::size_t set = tag % set_count_;
  const std::lock_guard lock(stripes_[set % stripes_.size()].lock);
  for (Entry& entry : sets_[set]) {
    if (entry.tag == tag) entry.whole_at -= interval_of(limit);
  }
}

}  // namespace ringway::proxy
