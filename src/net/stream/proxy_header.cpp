#include "net/stream/proxy_header.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "net/wire.hpp"

namespace ringway::net {
namespace {

using Status = ProxyHeader::Status;

constexpr std::string_view v1_start = "PROXY ";
constexpr std::size_t v1_longest = 107;
constexpr std::string_view v2_start{"\r\n\r\n\0\r\nQUIT\n", 12};
constexpr unsigned v2_local = 0x20;
constexpr unsigned v2_proxy = 0x21;
constexpr unsigned v2_tcp4 = 0x11;
constexpr unsigned v2_tcp6 = 0x21;

ProxyHeader parse_v1(std::string_view bytes) {
  const std::size_t end = bytes.substr(0, v1_longest).find('\n');
  if (end == std::string_view::npos)
    return {bytes.size() < v1_longest ? Status::incomplete : Status::malformed};
  if (bytes[end - 1] != '\r') return {Status::malformed};
  std::string_view line = bytes.substr(0, end - 1).substr(v1_start.size());

  const std::string_view family = text::take_until(line, ' ');
  if (family == "UNKNOWN") return {Status::complete, end + 1};
  if (family != "TCP4" && family != "TCP6") return {Status::malformed};
  const auto next_ip = [&] {
    const std::string_view written = text::take_until(line, ' ');
    return text::is_one_of(':', written) == (family == "TCP6") ? Ip::parse(written) : std::nullopt;
  };
  const auto client = next_ip();
  const auto local = next_ip();
  const auto client_port = text::to_number<std::uint16_t>(text::take_until(line, ' '));
  const auto local_port = text::to_number<std::uint16_t>(line);
  if (!client || !local || !client_port || !local_port) return {Status::malformed};
  return {Status::complete, end + 1, Endpoints{{*client, *client_port}, {*local, *local_port}}};
}

ProxyHeader parse_v2(std::string_view bytes) {
  WireReader header(bytes);
  header.bytes(v2_start.size());
  const std::size_t command = header.number(1);
  const std::size_t family = header.number(1);
  if (!header.overrun() && command != v2_local && command != v2_proxy) return {Status::malformed};
  WireReader body(header.block(2));
  if (header.overrun()) return {Status::incomplete};

  ProxyHeader result{Status::complete, bytes.size() - header.rest().size()};
  if (command == v2_local) return result;
  if (family >> 4 > 3 || (family & 0xF) > 2) return {Status::malformed};
  if (family != v2_tcp4 && family != v2_tcp6) return result;

  const std::size_t size = family == v2_tcp4 ? 4 : 16;
  const std::string_view client = body.bytes(size);
  const std::string_view local = body.bytes(size);
  const auto client_port = static_cast<std::uint16_t>(body.number(2));
  const auto local_port = static_cast<std::uint16_t>(body.number(2));
  if (body.overrun()) return {Status::malformed};
  const auto ip = family == v2_tcp4 ? Ip::from_v4 : Ip::from_v6;
  result.endpoints = {{ip(client.data()), client_port}, {ip(local.data()), local_port}};
  return result;
}

std::string write_v1(const Endpoints& ends, bool v4) {
  if (!ends.known()) return "PROXY UNKNOWN\r\n";
  const auto written = [&](const Ip& ip) { return (ip.is_v4() && !v4 ? "::ffff:" : "") + ip.text(); };
  return fmt::format("PROXY TCP{} {} {} {} {}\r\n", v4 ? 4 : 6, written(ends.client.ip),
                     written(ends.local.ip), ends.client.port, ends.local.port);
}

std::string write_v2(const Endpoints& ends, bool v4) {
  std::string out(v2_start);
  if (!ends.known()) return append_number(out, v2_local << 24, 4);
  append_number(out, v2_proxy << 8 | (v4 ? v2_tcp4 : v2_tcp6), 2);
  append_number(out, v4 ? 12 : 36, 2);
  for (const Ip& ip : {ends.client.ip, ends.local.ip})
    out.append(ip.bytes.begin() + (v4 ? 12 : 0), ip.bytes.end());
  append_number(out, ends.client.port, 2);
  return append_number(out, ends.local.port, 2);
}

}  // namespace

ProxyHeader parse_proxy_header(std::string_view bytes) {
  if (bytes.starts_with(v1_start)) return parse_v1(bytes);
  if (bytes.starts_with(v2_start)) return parse_v2(bytes);
  return {v1_start.starts_with(bytes) || v2_start.starts_with(bytes) ? Status::incomplete
                                                                     : Status::malformed};
}

std::string proxy_header(ProxyProtocol version, const Endpoints& endpoints) {
  if (version == ProxyProtocol::off) return {};
  const bool v4 = endpoints.client.ip.is_v4() && endpoints.local.ip.is_v4();
  return version == ProxyProtocol::v1 ? write_v1(endpoints, v4) : write_v2(endpoints, v4);
}

}  // namespace ringway::net
