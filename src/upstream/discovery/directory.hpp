// The names that pools depend on, each looked up once for all of them and again as its TTL runs out.
// A failure keeps the last good answer.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "net/dns/resolver.hpp"

namespace ringway::upstream {

class Directory;
class Subscription;

class Lookup : public std::enable_shared_from_this<Lookup> {
 public:
  enum class Kind : std::uint8_t { addresses, services };

  Lookup(Directory& directory, Kind kind, std::string name);
  ~Lookup();

  const std::string& name() const { return name_; }
  /// Whether it has had a first answer or failure.
  bool settled() const { return settled_; }
  /// Since the last good answer, or the first question.
  net::Clock::duration age() const { return net::now() - answered_at_; }
  std::uint64_t failures() const { return failures_; }

  /// IPv4 first.
  std::vector<Ip> addresses() const;
  const std::vector<net::Service>& services() const { return services_; }

  void ask();

 private:
  friend Subscription;

  void on_addresses(const std::array<net::Answer<Ip>, 2>& answers);
  void conclude(bool changed, Duration ttl, const std::string& error);

  Directory& directory_;
  Kind kind_;
  std::string name_;
  std::array<std::vector<Ip>, 2> addresses_;  // for each family
  std::vector<net::Service> services_;
  bool settled_ = false;
  bool failing_ = false;
  std::uint64_t failures_ = 0;
  net::Time answered_at_ = net::now();
  net::Timer timer_{[this] { ask(); }};
  net::List<Subscription> subscribers_;
};

/// Keeps a lookup going. `on_change` runs later in each turn in which it changed or settled.
class Subscription : public net::Link<> {
 public:
  Subscription(std::shared_ptr<Lookup> lookup, net::Task& on_change);
  Subscription(const Subscription&) = delete;
  ~Subscription() { unlink(); }

  const Lookup& lookup() const { return *lookup_; }

 private:
  friend Lookup;

  std::shared_ptr<Lookup> lookup_;
  net::Task& on_change_;
};

/// Must outlive its lookups.
class Directory {
 public:
  void configure(const net::DnsOptions& settings);
  std::shared_ptr<Lookup> find(Lookup::Kind kind, const std::string& name);

 private:
  friend Lookup;
  net::Resolver& resolver();

  net::DnsOptions settings_;
  std::unique_ptr<net::Resolver> resolver_;  // once a name needs it
  std::map<std::pair<Lookup::Kind, std::string>, Lookup*> lookups_;
};

}  // namespace ringway::upstream
