#include "proxy/kv/dealer.hpp"

#include <fmt/core.h>

#include "route/keys.hpp"

namespace ringway::proxy {
namespace {

using upstream::Lease;

// For a backend that has just been found to have room, or that must have the command anyway.
Lease lease_at(std::shared_ptr<upstream::LocalBackend> backend, upstream::Outcome outcome) {
  if (backend->counters().caps.shared) ++backend->stats().in_flight;
  return {std::move(backend), outcome};
}

// To a pool, empty text is no key at all. So the empty key goes by another that has the same owner.
std::string_view in_place_of_empty(const upstream::Snapshot& snapshot) {
  constexpr std::uint64_t most_tries = 1000;
  thread_local std::string other;
  const auto& placement = snapshot.tables.whole;
  const auto owner = [&](std::string_view key) { return placement->owner(placement->position(key)); };
  for (std::uint64_t i = 0; i < most_tries; ++i) {
    other = std::to_string(i * 0x9E3779B97F4A7C15);  // weak hashes keep like keys together
    if (!placement || owner(other) == owner("")) break;
  }
  return other;
}

}  // namespace

Dealer::Blocked::Blocked(Dealer& dealer, std::string_view key)
    : dealer(dealer), key(key), database(dealer.pool_->settings().database) {
  timer.expire_in(blocked_check_interval);
}

void Dealer::Blocked::on_owner_changed() {
  if (BackendLink* link = dealer.pipeline_.last_link()) link->unblock("the key has moved to another backend");
}

void Dealer::Blocked::look_for_reload() {
  if (dealer.pipeline_.is_settled()) return;
  const auto& pool = dealer.port_.frontend->destinations.back().pool;
  if (pool != dealer.pool_ || pool->settings().database != database) return on_owner_changed();
  timer.expire_in(blocked_check_interval);
}

void Dealer::serve(std::shared_ptr<upstream::LocalPool> pool) {
  blocked_.reset();
  pool_ = std::move(pool);
}

bool Dealer::send(const kv::Order& order) {
  exclusive_ = order.unfinished || order.blocks_for || order.sent_size() > kv::most_shared_size;
  const auto& roster = pool_->snapshot().roster;
  const bool is_new_roster = roster.owner_before(roster_) || roster_.owner_before(roster);
  // On another connection, it could overtake the commands before it. A renamed backend has one too.
  if ((exclusive_ || dialect_.wire() != wire_ || is_new_roster) && !pipeline_.is_settled()) {
    pipeline_.hold_back();
    return false;
  }
  if (is_new_roster) roster_ = roster;
  wire_ = dialect_.wire();
  blocked_.reset();
  retried_ = false;
  if (order.action == kv::Order::Action::broadcast) return broadcast(order);
  if (order.keys.size() > 1) return send_by_keys(order);
  Lease lease = order.keys.empty() ? choose({}) : choose(placed(order.keys[0]));
  return lease ? send_whole(order, std::move(lease)) : fail(order, refusal_);
}

std::string_view Dealer::placed(std::string_view key) const {
  return key.empty() ? in_place_of_empty(pool_->snapshot()) : key;
}

Lease Dealer::choose(std::string_view text) {
  const config::Pool& settings = pool_->settings();
  const upstream::Key key{.text = text, .secret = settings.hot_keys && route::names_a_secret(text)};
  static constexpr upstream::Tried nobody;
  Lease lease = pool_->select(key, nobody);
  if (!lease) {
    const bool busy = pool_->refusal() == upstream::Refusal::busy;
    refusal_ = busy ? "the key's backend is at its max_requests" : "the key's backend is not up";
  }
  if (!pipeline_.has_outages()) return lease;
  for (upstream::Tried tried; lease;) {
    const Pipeline::Outage* outage = pipeline_.outage_at(lease->stats());
    if (outage == nullptr) break;
    refusal_ = outage->why;
    retried_ = true;
    tried.add(lease->stats());
    lease = tried.size() < settings.retry.attempts ? pool_->select(key, tried) : Lease();
  }
  return lease;
}

BackendLink& Dealer::link_at(Shard& shard) const {
  return exclusive_ ? shard.exclusive_link(wire_) : shard.shared_link(wire_);
}

bool Dealer::is_ready(BackendLink& link) {
  if (link.can_send()) return true;
  link.await(pipeline_);
  return false;
}

bool Dealer::send_whole(const kv::Order& order, Lease lease) {
  BackendLink& link = link_at(Shard::of(lease.backend(), pool_));
  if (!is_ready(link)) return false;
  for (const std::string_view bytes : order.bytes) {
    if (!bytes.empty()) link.write(bytes);
  }
  if (order.blocks_for && !order.keys.empty()) {
    blocked_ = std::make_unique<Blocked>(*this, placed(order.keys[0]));
    pool_->pin(*blocked_, {blocked_->key}, *lease.backend());
  }
  uploading_ = order.unfinished;
  record(order, link, std::move(lease), nullptr);
  return true;
}

bool Dealer::send_by_keys(const kv::Order& order) {
  Shares shares;
  Parts::Stock::Ptr parts = Parts::Stock::take();
  kv::Split& split = parts->split;
  split.part_of_key.clear();
  split.keys.clear();
  const bool is_keyed = pool_->settings().balance == config::Balance::hash;
  Lease lease;
  for (std::uint32_t place = 0; place < order.keys.size(); ++place) {
    if (is_keyed || place == 0) {
      lease.end();
      lease = choose(placed(order.keys[place]));
    }
    if (!lease) return fail(order, refusal_);
    Shard& shard = Shard::of(lease.backend(), pool_);
    Share* share = shares.find(shard);
    if (share == nullptr || share->keys.size() == order.most_keys)
      share = &shares.add(shard, lease.outcome());
    share->keys.push_back(place);
    split.part_of_key.push_back(static_cast<std::uint32_t>(shard.part));
    if (order.join == kv::Join::values) (split.keys += order.keys[place]) += ' ';
  }
  if (shares.all().size() == 1) return send_whole(order, std::move(lease));
  lease.end();
  if (order.join != kv::Join::none) return send_parts(order, shares.all(), std::move(parts));
  pipeline_.answer(
      fmt::format("-CROSSSLOT the keys of this '{}' are not on the same backend; give them one hash tag\r\n",
                  order.name),
      CommandResult::refused);
  return true;
}

bool Dealer::broadcast(const kv::Order& order) {
  Shares shares;
  for (const auto& backend : std::span(pool_->backends()).first(pool_->snapshot().statuses.size())) {
    const Pipeline::Outage* outage = pipeline_.outage_at(backend->stats());
    if (backend->alive && outage == nullptr) {
      shares.add(Shard::of(backend, pool_), upstream::Outcome::no_key);
    } else if (order.join == kv::Join::alike) {
      return fail(order,
                  outage != nullptr ? outage->why : fmt::format("backend {} is not up", backend->name()));
    }
  }
  if (shares.all().empty()) return fail(order, "no backend is up");
  return send_parts(order, shares.all(), Parts::Stock::take());
}

bool Dealer::send_parts(const kv::Order& order, std::span<Share> shares, Parts::Stock::Ptr parts) {
  // Each is asked, so that they all connect at once.
  for (Share& share : shares) share.link = &link_at(*share.shard);
  if (!std::ranges::all_of(shares, [&](const Share& share) { return is_ready(*share.link); })) return false;

  parts->split.join = order.join;
  parts->count = parts->unanswered = static_cast<std::uint32_t>(shares.size());
  Parts* const shared = parts.release();
  Call& buffer = Call::take();
  for (const Share& share : shares) {
    buffer.reply.clear();
    if (!share.keys.empty()) dialect_.append_part(buffer.reply, share.keys);
    share.link->write(share.keys.empty() ? order.bytes[0] : buffer.reply);
    record(order, *share.link, lease_at(share.shard->hold(), share.outcome), shared);
  }
  buffer.recycle();
  return true;
}

void Dealer::record(const kv::Order& order, BackendLink& link, Lease lease, Parts* parts) {
  pool_->count_selection(lease);
  lease->counters().commands.add();
  if (std::exchange(retried_, false)) pool_->counters().retries.add();
  link.expect(pipeline_.add(order, wire_, std::move(lease), parts), order);
  if (exclusive_) pipeline_.hold_back();
}

bool Dealer::fail(const kv::Order& order, std::string_view why) {
  pool_->counters().results.count(true);
  pipeline_.answer(order.silent ? "" : kv::failure_reply(wire_, why), CommandResult::failed);
  return true;
}

bool Dealer::can_pass() {
  BackendLink* link = pipeline_.last_link();
  return link == nullptr || is_ready(*link);
}

void Dealer::pass(const kv::Order& order) {
  // Without a link the command has had its error, and the rest goes nowhere.
  BackendLink* link = uploading_ ? pipeline_.last_link() : nullptr;
  uploading_ = link != nullptr && order.unfinished;
  if (link == nullptr) return;
  for (const std::string_view bytes : order.bytes) link->write(bytes);
  if (!uploading_) link->end_upload();
}

void Dealer::abandon_upload() {
  BackendLink* link = std::exchange(uploading_, false) ? pipeline_.last_link() : nullptr;
  if (link != nullptr) link->close("the client did not finish the command");
}

void Dealer::unblock() {
  if (BackendLink* link = pipeline_.last_link()) link->unblock("the client has closed its side");
}

}  // namespace ringway::proxy
