#include "import/twemproxy/servers.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "placement/compatible/twemproxy.hpp"

namespace ringway::import::twemproxy {
namespace {

constexpr std::uint16_t memcached_port = 11211;

// Removes and returns what follows the last separator.
std::optional<std::string_view> take_last(std::string_view& text, char separator) {
  const std::size_t at = text.rfind(separator);
  if (at == std::string_view::npos) return std::nullopt;
  const std::string_view last = text.substr(at + 1);
  text = text.substr(0, at);
  return last;
}

std::vector<std::size_t> digests_of(const std::vector<std::uint32_t>& weights) {
  std::uint64_t total = 0;
  for (const std::uint32_t weight : weights) total += weight;
  std::vector<std::size_t> digests;
  for (const std::uint32_t weight : weights)
    digests.push_back(detail::ketama_digests(weight, total, weights.size()));
  return digests;
}

}  // namespace

std::string read_host_and_port(std::string_view text, const Place& origin) {
  std::string_view host = text;
  const auto port = text::to_number<std::uint16_t>(take_last(host, ':').value_or(""));
  if (!port || *port == 0 || host.empty()) reject(origin, fmt::format("\"{}\" is not HOST:PORT", text));
  const bool is_bare_ipv6 = text::is_one_of(':', host) && !host.starts_with('[');
  return is_bare_ipv6 ? fmt::format("[{}]:{}", host, *port) : fmt::format("{}:{}", host, *port);
}

Server read_server(std::string_view text, const Place& origin) {
  std::string_view address = text;
  const auto name = take_last(address, ' ');
  const auto weight = text::to_number<std::int32_t>(take_last(address, ':').value_or(""));
  const bool is_path = address.starts_with('/');
  if (!weight || *weight <= 0 || (!is_path && !text::is_one_of(':', address))) {
    reject(origin,
           fmt::format("\"{}\" is not HOST:PORT:WEIGHT [NAME] or /PATH:WEIGHT [NAME], with a weight above 0",
                       text));
  }
  Server server{origin, is_path ? fmt::format("unix:{}", address) : read_host_and_port(address, origin),
                std::string(name.value_or(address)), static_cast<std::uint32_t>(*weight)};
  if (name) return server;
  // Without a name, twemproxy hashes a path with the colon after it, and leaves out memcached's own port.
  if (is_path) server.name += ':';
  if (!is_path && text::to_number<std::uint16_t>(*take_last(address, ':')) == memcached_port)
    server.name = address;
  return server;
}

bool scale_for_ketama(std::vector<Server>& servers) {
  std::vector<std::uint32_t> weights;
  for (const Server& server : servers) weights.push_back(server.weight);
  const std::vector<std::size_t> wanted = digests_of(weights);
  const std::uint64_t heaviest = std::ranges::max(weights);
  for (std::uint64_t top = max_weight; top > 0; --top) {
    for (std::size_t i = 0; i < servers.size(); ++i)
      weights[i] = static_cast<std::uint32_t>(
          std::max<std::uint64_t>((servers[i].weight * top + heaviest / 2) / heaviest, 1));
    if (digests_of(weights) != wanted) continue;
    for (std::size_t i = 0; i < servers.size(); ++i) servers[i].weight = weights[i];
    return true;
  }
  return false;
}

}  // namespace ringway::import::twemproxy
