#include "proxy/kv/shard.hpp"

#include "net/random.hpp"
#include "telemetry/log.hpp"
#include "upstream/health/store_probe.hpp"

namespace ringway::proxy {

Shard& Shard::of(const std::shared_ptr<upstream::LocalBackend>& backend,
                 const std::shared_ptr<upstream::LocalPool>& pool) {
  if (!backend->attachment) backend->attachment = std::make_unique<Shard>(backend, pool);
  auto& shard = static_cast<Shard&>(*backend->attachment);
  if (const auto& settings = pool->snapshot().roster->settings; settings != shard.settings_)
    shard.adopt(settings);
  return shard;
}

Shard::Shard(const std::shared_ptr<upstream::LocalBackend>& backend,
             const std::shared_ptr<upstream::LocalPool>& pool)
    : backend_(backend), pool_(pool), settings_(pool->snapshot().roster->settings) {}

// No client has a call here, for its lease would have kept the backend.
Shard::~Shard() {
  for (Links& links : shared_) set_aside_.splice(set_aside_.end(), links);
  for (Links& links : spare_) set_aside_.splice(set_aside_.end(), links);
  while (!set_aside_.empty()) set_aside_.front().close({});
}

void Shard::adopt(std::shared_ptr<const config::Pool> settings) {
  const bool greets_alike =
      settings->credentials == settings_->credentials && settings->database == settings_->database;
  settings_ = std::move(settings);
  if (greets_alike) return;
  for (Links& links : shared_) set_aside_.splice(set_aside_.end(), links);
  for (Links& links : spare_) set_aside_.splice(set_aside_.end(), links);
  std::vector<BackendLink*> all;
  for (BackendLink& link : set_aside_) all.push_back(&link);
  for (BackendLink* link : all) link->withdraw();
}

BackendLink& Shard::shared_link(kv::Wire wire) {
  Links& links = shared_[static_cast<std::size_t>(wire)];
  if (links.empty()) links.push_back(*new BackendLink(*this, wire, BackendLink::Use::shared));
  return links.front();
}

BackendLink& Shard::exclusive_link(kv::Wire wire) {
  Links& links = spare_[static_cast<std::size_t>(wire)];
  const auto free = std::ranges::find_if_not(links, &BackendLink::is_awaited);
  if (free != links.end()) return *free;
  links.push_back(*new BackendLink(*this, wire, BackendLink::Use::exclusive));
  return links.back();
}

kv::Greeting Shard::greeting(kv::Wire wire) const {
  return kv::greeting(wire, upstream::login_of(settings_->credentials), settings_->database);
}

void Shard::set_aside(BackendLink& link) {
  link.net::Link<Shard>::unlink();
  set_aside_.push_back(link);
}

void Shard::take_back(BackendLink& link, kv::Wire wire) {
  link.net::Link<Shard>::unlink();
  spare_[static_cast<std::size_t>(wire)].push_front(link);
}

void Shard::report_connected() const {
  if (const auto pool = pool_.lock()) pool->report_connected(*hold());
}

void Shard::report_answer() const {
  if (const auto pool = pool_.lock()) pool->report_status(*hold(), 0);
}

void Shard::report_failure(const http::Failure& failure, std::string_view why, std::uint64_t key_hash) const {
  const auto pool = pool_.lock();
  if (!pool) return;
  // A break that no key can have caused counts as that of another each time.
  pool->report_failure(*hold(), failure,
                       upstream::Casualty{key_hash != 0 ? key_hash : net::random_below(UINT64_MAX)});
  static log::Throttle complain;
  if (failure.fault == http::Fault::malformed)
    complain(log::Level::warn, "pool {}: backend {}: {}", pool->name(), stats().name, why);
}

}  // namespace ringway::proxy
