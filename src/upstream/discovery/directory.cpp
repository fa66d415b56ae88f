#include "upstream/discovery/directory.hpp"

#include "telemetry/log.hpp"

namespace ringway::upstream {

using Family = net::Resolver::Family;

Lookup::Lookup(Directory& directory, Kind kind, std::string name)
    : directory_(directory), kind_(kind), name_(std::move(name)) {}

Lookup::~Lookup() {
  directory_.lookups_.erase({kind_, name_});
}

std::vector<Ip> Lookup::addresses() const {
  std::vector<Ip> all = addresses_[0];
  all.insert(all.end(), addresses_[1].begin(), addresses_[1].end());
  return all;
}

void Lookup::ask() {
  timer_.cancel();
  if (kind_ == Kind::services) {
    directory_.resolver().find_services(
        name_, [weak = weak_from_this()](const net::Answer<net::Service>& answer) {
          const auto self = weak.lock();
          if (!self) return;
          const bool changed =
              !answer.records.empty() && std::exchange(self->services_, answer.records) != answer.records;
          self->conclude(changed, answer.ttl, answer.error);
        });
    return;
  }
  struct Both {
    std::array<net::Answer<Ip>, 2> answers;
    int missing = 2;
  };
  const auto both = std::make_shared<Both>();
  for (const Family family : {Family::v4, Family::v6}) {
    directory_.resolver().find_addresses(
        name_, family, [weak = weak_from_this(), both, family](net::Answer<Ip> answer) {
          both->answers[static_cast<std::size_t>(family)] = std::move(answer);
          if (const auto self = weak.lock(); --both->missing == 0 && self) self->on_addresses(both->answers);
        });
  }
}

void Lookup::on_addresses(const std::array<net::Answer<Ip>, 2>& answers) {
  if (answers[0].records.empty() && answers[1].records.empty()) return conclude(false, {}, answers[0].error);
  const auto before = addresses_;
  for (std::size_t family = 0; family < answers.size(); ++family) {
    // A lost packet or a server's failure is no news about that family.
    if (answers[family].conclusive) addresses_[family] = answers[family].records;
  }
  conclude(addresses_ != before, std::min(answers[0].ttl, answers[1].ttl), "");
}

void Lookup::conclude(bool changed, Duration ttl, const std::string& error) {
  const net::DnsOptions& settings = directory_.settings_;
  const bool was_failing = std::exchange(failing_, !error.empty());
  if (failing_) {
    ++failures_;
    const bool has_answer = !services_.empty() || !addresses().empty();
    if (!was_failing)
      log::warn("cannot look up {}: {}{}", name_, error, has_answer ? "; keeping the last answer" : "");
  } else {
    answered_at_ = net::now();
    if (was_failing) log::info("{} resolves again", name_);
  }
  timer_.expire_in(failing_ ? settings.min_ttl : std::clamp(ttl, settings.min_ttl, settings.max_ttl));
  if (!std::exchange(settled_, true) || changed) {
    for (const Subscription& subscriber : subscribers_) subscriber.on_change_.run_this_turn();
  }
}

Subscription::Subscription(std::shared_ptr<Lookup> lookup, net::Task& on_change)
    : lookup_(std::move(lookup)), on_change_(on_change) {
  lookup_->subscribers_.push_back(*this);
}

void Directory::configure(const net::DnsOptions& settings) {
  if (std::exchange(settings_, settings) == settings) return;
  resolver_.reset();
  for (const auto& entry : lookups_) entry.second->ask();
}

net::Resolver& Directory::resolver() {
  if (!resolver_) resolver_ = std::make_unique<net::Resolver>(settings_);
  return *resolver_;
}

std::shared_ptr<Lookup> Directory::find(Lookup::Kind kind, const std::string& name) {
  if (const auto found = lookups_.find({kind, name}); found != lookups_.end())
    return found->second->shared_from_this();
  auto lookup = std::make_shared<Lookup>(*this, kind, name);
  lookups_[{kind, name}] = lookup.get();
  lookup->ask();
  return lookup;
}

}  // namespace ringway::upstream
