#include "net/dns/system_names.hpp"

#include <algorithm>
#include <array>
#include <climits>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <sstream>

#include <unistd.h>

#include "base/text.hpp"

namespace ringway::net {
namespace {

constexpr const char* hosts_path = "/etc/hosts";
constexpr const char* resolv_conf_path = "/etc/resolv.conf";
constexpr const char* nsswitch_path = "/etc/nsswitch.conf";
constexpr std::size_t max_ndots = 15;

using Words = std::vector<std::string>;

Words words_of(std::string_view line) {
  std::istringstream stream(text::lower(line.substr(0, line.find_first_of("#;"))));
  return {std::istream_iterator<std::string>(stream), {}};
}

// Calls `use` with each line's first word and its others.
void for_each_line(const char* path, const auto& use) {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    const Words words = words_of(line);
    if (words.size() > 1) use(words.front(), Words(words.begin() + 1, words.end()));
  }
}

Words domain_of_this_host() {
  std::array<char, HOST_NAME_MAX + 1> buffer{};
  if (::gethostname(buffer.data(), HOST_NAME_MAX) != 0) return {};
  std::string_view name = buffer.data();
  text::take_until(name, '.');
  return words_of(name);
}

}  // namespace

bool SystemNames::refresh() {
  const std::vector versions{version_of(hosts_path), version_of(resolv_conf_path), version_of(nsswitch_path)};
  if (versions == versions_) return false;
  *this = {};
  versions_ = versions;
  read_hosts();
  read_host_sources();
  read_search_rules();
  return true;
}

void SystemNames::read_hosts() {
  for_each_line(hosts_path, [&](const std::string& address, const Words& names) {
    if (const auto ip = Ip::parse(address)) {
      for (const std::string& name : names) hosts_.emplace(name, *ip);
    }
  });
}

void SystemNames::read_host_sources() {
  for_each_line(nsswitch_path, [&](const std::string& database, const Words& sources) {
    if (database == "hosts:")
      pins_come_first_ = std::ranges::find(sources, "files") <= std::ranges::find(sources, "dns");
  });
}

void SystemNames::read_search_rules() {
  search_ = domain_of_this_host();
  for_each_line(resolv_conf_path, [&](const std::string& keyword, const Words& values) {
    if (keyword == "search") search_ = values;
    if (keyword == "domain") search_ = {values.front()};
    if (keyword == "options") read_options(values);
  });
  if (const char* domains = std::getenv("LOCALDOMAIN")) search_ = words_of(domains);
  if (const char* options = std::getenv("RES_OPTIONS")) read_options(words_of(options));
}

void SystemNames::read_options(const Words& options) {
  for (std::string_view option : options) {
    if (text::take_until(option, ':') == "ndots")
      ndots_ = std::min(text::to_number<std::size_t>(option).value_or(ndots_), max_ndots);
  }
}

std::vector<Ip> SystemNames::pinned(const std::string& name) const {
  std::vector<Ip> addresses;
  for (auto [entry, last] = hosts_.equal_range(name); entry != last; ++entry)
    addresses.push_back(entry->second);
  return addresses;
}

std::vector<std::string> SystemNames::candidates(std::string_view name) const {
  if (name.ends_with('.')) return {std::string(name.substr(0, name.size() - 1))};
  std::vector<std::string> names;
  const auto add = [&](std::string_view domain) {
    if (domain.starts_with('.')) domain.remove_prefix(1);
    std::string whole = std::string(name) + '.' + std::string(domain);
    if (whole.ends_with('.')) whole.pop_back();
    if (is_host_name(whole) && std::ranges::count(names, whole) == 0) names.push_back(std::move(whole));
  };
  if (static_cast<std::size_t>(std::ranges::count(name, '.')) >= ndots_) add(".");
  for (const std::string& domain : search_) add(domain);
  add(".");
  return names;
}

}  // namespace ringway::net
