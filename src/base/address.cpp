#include "base/address.hpp"

#include <cstring>
#include <stdexcept>

#include <arpa/inet.h>
#include <fmt/core.h>
#include <sys/un.h>

#include "base/text.hpp"

namespace ringway {
namespace {

constexpr std::array<std::uint8_t, 12> v4_prefix{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFF};
constexpr int v4_prefix_bits = 96;

std::uint16_t parse_port(std::string_view text) {
  const auto port = text::to_number<std::uint16_t>(text);
  if (!port || *port == 0)
    throw std::invalid_argument(fmt::format("\"{}\" is not a port from 1 to 65535", text));
  return *port;
}

Address parse_path(std::string_view path) {
  if (path.empty()) throw std::invalid_argument("unix: needs a path, as in unix:/run/app.sock");
  if (path.size() >= sizeof(sockaddr_un::sun_path)) {
    throw std::invalid_argument("a Unix socket's path has a limit of 107 bytes");
  }
  return {.kind = Address::Kind::path, .name = std::string(path)};
}

}  // namespace

std::optional<Ip> Ip::parse(std::string_view text) {
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (text.size() >= terminated.size() || text::is_one_of('\0', text)) return std::nullopt;
  text.copy(terminated.data(), text.size());
  Ip ip;
  if (inet_pton(AF_INET, terminated.data(), ip.bytes.data()) == 1) return from_v4(ip.bytes.data());
  if (inet_pton(AF_INET6, terminated.data(), ip.bytes.data()) == 1) return ip;
  return std::nullopt;
}

Ip Ip::from_v4(const void* four_bytes) {
  Ip ip;
  std::ranges::copy(v4_prefix, ip.bytes.begin());
  std::memcpy(&ip.bytes[v4_prefix.size()], four_bytes, 4);
  return ip;
}

Ip Ip::from_v6(const void* sixteen_bytes) {
  Ip ip;
  std::memcpy(ip.bytes.data(), sixteen_bytes, ip.bytes.size());
  return ip;
}

bool Ip::is_v4() const {
  return std::equal(v4_prefix.begin(), v4_prefix.end(), bytes.begin());
}

bool Ip::is_loopback() const {
  return is_v4() ? bytes[12] == 127 : *this == Ip{{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};
}

bool Ip::is_unspecified() const {
  return packed().find_first_not_of('\0') == std::string_view::npos;
}

std::string_view Ip::packed() const {
  return std::string_view(reinterpret_cast<const char*>(bytes.data()), bytes.size()).substr(is_v4() ? 12 : 0);
}

void Ip::append_to(std::string& out) const {
  std::array<char, INET6_ADDRSTRLEN> letters{};
  if (!is_v4()) {
    out += inet_ntop(AF_INET6, bytes.data(), letters.data(), letters.size());
    return;
  }
  // inet_ntop goes through sprintf, which shows in the cost of a connection.
  char* end = letters.data();
  for (const char part : packed()) {
    end = std::to_chars(end, end + 3, static_cast<unsigned char>(part)).ptr;
    *end++ = '.';
  }
  out += std::string_view(letters.data(), end - 1);
}

std::string Ip::text() const {
  std::string out;
  append_to(out);
  return out;
}

void IpPort::append_to(std::string& out) const {
  out += ip.is_v4() ? "" : "[";
  ip.append_to(out);
  out.append(ip.is_v4() ? ":" : "]:").append(std::to_string(port));
}

std::string IpPort::text() const {
  std::string out;
  append_to(out);
  return out;
}

std::optional<Cidr> Cidr::parse(std::string_view text) {
  const bool has_length = text::is_one_of('/', text);
  const std::string_view written = text::take_until(text, '/');
  const auto ip = Ip::parse(written);
  if (!ip) return std::nullopt;
  if (!has_length) return Cidr{*ip};
  const int offset = text::is_one_of(':', written) ? 0 : v4_prefix_bits;
  const auto length = text::to_number<std::uint8_t>(text);
  if (!length || *length + offset > 128) return std::nullopt;
  return Cidr{*ip, *length + offset};
}

bool Cidr::contains(const Ip& ip) const {
  const int whole = bits / 8;
  if (ip.is_v4() != network.is_v4()) return false;
  if (!std::equal(ip.bytes.begin(), ip.bytes.begin() + whole, network.bytes.begin())) return false;
  return bits % 8 == 0 || (ip.bytes[whole] ^ network.bytes[whole]) >> (8 - bits % 8) == 0;
}

std::string Cidr::text() const {
  return fmt::format("{}/{}", network.text(), network.is_v4() ? std::max(bits - v4_prefix_bits, 0) : bits);
}

bool is_host_name(std::string_view text) {
  if (text.ends_with('.')) text.remove_suffix(1);
  if (text.empty() || text.size() > 253 || text.ends_with('.')) return false;
  std::string_view label;
  while (!text.empty()) {
    label = text::take_until(text, '.');
    const auto allowed = [](char letter) { return text::is_alnum(letter) || text::is_one_of(letter, "-_"); };
    if (label.empty() || label.size() > 63 || !std::ranges::all_of(label, allowed)) return false;
  }
  // A number at the end is a mistyped IPv4 address.
  return !std::ranges::all_of(label, text::is_digit);
}

Address Address::parse(std::string_view text) {
  if (text::istarts_with(text, "unix:")) return parse_path(text.substr(5));
  if (!text.empty() && std::ranges::all_of(text, text::is_digit))
    return {.kind = Kind::any, .port = parse_port(text)};

  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || text.ends_with(']')) {
    throw std::invalid_argument(fmt::format("\"{0}\" has no port; write it like {0}:8080", text));
  }
  const std::string_view host = text.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (!bracketed && text::is_one_of(':', host)) {
    throw std::invalid_argument(
        fmt::format(R"("{}" is not HOST:PORT; IPv6 goes in brackets, as in "[::1]:8080")", text));
  }
  const std::uint16_t port = parse_port(text.substr(colon + 1));
  if (host.empty() || host == "*") return {.kind = Kind::any, .port = port};
  if (const auto ip = Ip::parse(bracketed ? host.substr(1, host.size() - 2) : host)) return of({*ip, port});
  if (!is_host_name(host))
    throw std::invalid_argument(fmt::format("\"{}\" is not an IP address or a host name", host));
  return {.kind = Kind::host, .port = port, .name = text::lower(host)};
}

std::string Address::text() const {
  if (kind == Kind::ip) return IpPort{ip, port}.text();
  return kind == Kind::path ? "unix:" + name : fmt::format("{}:{}", name, port);
}

std::string Address::authority() const {
  return kind == Kind::path ? "localhost" : text();
}

bool overlap(const Address& a, const Address& b) {
  if (a.kind == Address::Kind::path || b.kind == Address::Kind::path) return a == b;
  if (a.port != b.port || a.port == 0) return false;
  if (a.kind == Address::Kind::any || b.kind == Address::Kind::any) return true;
  return a.ip == b.ip || (a.ip.is_v4() == b.ip.is_v4() && (a.ip.is_unspecified() || b.ip.is_unspecified()));
}

}  // namespace ringway
