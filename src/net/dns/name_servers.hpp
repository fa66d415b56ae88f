// Questions to the name servers, each for one whole name, through c-ares on the current loop.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "net/dns/options.hpp"
#include "net/dns/records.hpp"
#include "net/loop/loop.hpp"

struct ares_channeldata;

namespace ringway::net {

struct Reply {
  /// Of two replies for one name, the greater says more about why there is nothing.
  enum class Status : std::uint8_t { no_such_name, no_records, timeout, failure, found };

  Status status = Status::failure;
  Records records = {};
};

/// Callbacks always run later, from the loop, and not at all once this is gone.
class NameServers final : private Task {
 public:
  explicit NameServers(DnsOptions settings);
  NameServers(const NameServers&) = delete;
  ~NameServers();

  void ask(std::string name, RecordType type, std::function<void(const Reply&)> done);
  /// Takes the system's servers anew, and puts the open questions to them.
  void restart();

 private:
  class Connection;
  struct Question;

  void run() override;
  void open();
  void send_waiting();
  void process(int readable, int writable);
  void set_timer();
  void on_reply(std::unique_ptr<Question> question, int status, std::span<const unsigned char> message);
  void on_socket(int fd, bool reads, bool writes);

  DnsOptions settings_;
  ares_channeldata* channel_ = nullptr;
  std::map<int, Owned<Connection>> connections_;
  std::deque<std::unique_ptr<Question>> waiting_;
  std::vector<std::unique_ptr<Question>> answered_;
  std::size_t in_burst_ = 0;  // sent lately, and not yet answered
  Timer burst_timer_;
  Timer retry_timer_;
};

}  // namespace ringway::net
