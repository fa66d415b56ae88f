// DNS through c-ares, on the current loop.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "net/dns/options.hpp"
#include "net/loop/loop.hpp"

struct ares_channeldata;

namespace ringway::net {

struct Service {
  std::string target;  // lower case, without the final dot
  std::uint16_t port = 0;
  std::uint16_t priority = 0;
  std::uint16_t weight = 0;

  auto operator<=>(const Service&) const = default;
};

template <class Record>
struct Answer {
  std::vector<Record> records;  // sorted, each once
  Duration ttl = Duration::max();
  std::string error = {};  // why there are no records
  bool conclusive = true;  // the server said what there is, even if that is nothing
};

/// Callbacks always run later, from the loop, and not at all once the resolver is gone.
class Resolver final : private Task {
 public:
  enum class Family : std::uint8_t { v4, v6 };

  explicit Resolver(const DnsOptions& settings);
  Resolver(const Resolver&) = delete;
  ~Resolver();

  const DnsOptions& settings() const { return settings_; }

  void find_addresses(const std::string& host, Family family, std::function<void(Answer<Ip>)> done);
  void find_services(const std::string& name, std::function<void(Answer<Service>)> done);

 private:
  class Connection;
  template <class Record>
  struct Query;

  void run() override;
  void process(int readable, int writable);
  void set_timer();
  void on_socket(int fd, bool reads, bool writes);

  DnsOptions settings_;
  ares_channeldata* channel_ = nullptr;
  std::map<int, Owned<Connection>> connections_;
  std::vector<std::function<void()>> answers_;
  Timer timer_;
};

}  // namespace ringway::net
