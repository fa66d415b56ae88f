#include "import/haproxy/syntax/socket.hpp"

#include "base/text.hpp"
#include "import/haproxy/syntax/line.hpp"

namespace ringway::import::haproxy {

Socket Socket::parse(std::string_view written) {
  std::string_view family;
  if (!written.starts_with('/') && text::is_one_of('@', written)) family = text::take_until(written, '@');
  if (family.starts_with("quic")) unsupported("Ringway does not speak HTTP/3");
  if (!family.empty() && !is_listed(family, "ipv4 ipv6 ip tcp tcp4 tcp6 unix uxst"))
    unsupported("Ringway has no addresses of the family {}@", family);
  if (written.starts_with('/') || family.starts_with('u')) return {std::string(written), "", ""};

  const std::size_t colon = written.ends_with(']') ? std::string_view::npos : written.rfind(':');
  std::string_view host = written.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  if (host.empty() || host == "*") host = family.ends_with('6') ? "::" : "0.0.0.0";
  return {"", std::string(host),
          colon == std::string_view::npos ? "" : std::string(written.substr(colon + 1))};
}

std::string Socket::with_port(std::string_view number) const {
  return text::is_one_of(':', host) ? fmt::format("[{}]:{}", host, number)
                                    : fmt::format("{}:{}", host, number);
}

}  // namespace ringway::import::haproxy
