// How this host resolves names: its hosts file and its search list, read as the C library reads them.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/address.hpp"
#include "net/file_watch.hpp"

namespace ringway::net {

class SystemNames {
 public:
  /// Reads the files again if they have changed, and returns whether they had.
  bool refresh();

  /// What /etc/hosts has for the name.
  std::vector<Ip> pinned(const std::string& name) const;
  /// Whether nsswitch.conf puts that file before DNS.
  bool pins_come_first() const { return pins_come_first_; }
  /// The whole names that this one may stand for, in the order to try them, without final dots.
  std::vector<std::string> candidates(std::string_view name) const;

 private:
  void read_hosts();
  void read_host_sources();
  void read_search_rules();
  void read_options(const std::vector<std::string>& options);

  std::vector<FileVersion> versions_;
  std::multimap<std::string, Ip> hosts_;
  bool pins_come_first_ = true;
  std::vector<std::string> search_;
  std::size_t ndots_ = 1;
};

}  // namespace ringway::net
