// Resolves names as the system does, without blocking: the hosts file, and then each name of the search list.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "net/dns/name_servers.hpp"
#include "net/dns/system_names.hpp"

namespace ringway::net {

struct Answer {
  Reply::Status status = Reply::Status::no_such_name;
  Records records = {};                       // sorted, each once, with IPv4 first
  std::string found_as = {};                  // the whole name that has them
  std::optional<RecordType> unanswered = {};  // a family of that name about which the servers said nothing

  bool found() const { return status == Reply::Status::found; }
  /// Whether the servers said that there is nothing, rather than failed to say.
  bool denied() const { return status <= Reply::Status::no_records; }
  std::string_view error() const;
};

/// Callbacks always run later, from the loop, and not at all once the resolver is gone.
class Resolver final : private Task {
 public:
  enum class Kind : std::uint8_t { addresses, services };
  using Done = std::function<void(const Answer&)>;

  explicit Resolver(const DnsOptions& settings) : servers_(settings) {}

  /// `found_as` is that of the last answer, if any. A failure for that name ends the search, so that an
  /// outage of one domain does not send its traffic to a namesake in the next.
  void find(Kind kind, const std::string& name, std::string found_as, Done done);

  /// Reads the system's files again if they have changed, and returns whether they had.
  bool refresh();

 private:
  struct Search;

  void run() override;
  void ask_next(const std::shared_ptr<Search>& search);
  void on_replies(const std::shared_ptr<Search>& search);

  SystemNames system_;
  std::optional<Time> refreshed_at_;
  NameServers servers_;
  std::vector<std::function<void()>> known_at_once_;
};

}  // namespace ringway::net
