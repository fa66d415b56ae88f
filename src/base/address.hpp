// Addresses as text and as values. Nothing here opens a socket or looks a name up.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace ringway {

/// An IPv6 address, or an IPv4 one in its mapped form. The default is `::`.
struct Ip {
  std::array<std::uint8_t, 16> bytes{};

  static std::optional<Ip> parse(std::string_view text);
  static Ip from_v4(const void* four_bytes);
  static Ip from_v6(const void* sixteen_bytes);

  bool is_v4() const;
  bool is_loopback() const;
  bool is_unspecified() const;
  /// The four or sixteen bytes, in network order.
  std::string_view packed() const;
  /// Dotted IPv4 or RFC 5952 IPv6.
  std::string text() const;
  void append_to(std::string& out) const;

  auto operator<=>(const Ip&) const = default;
};

struct IpPort {
  Ip ip;
  std::uint16_t port = 0;

  /// With IPv6 in brackets.
  std::string text() const;
  void append_to(std::string& out) const;

  auto operator<=>(const IpPort&) const = default;
};

struct Cidr {
  Ip network;
  int bits = 128;  // of the mapped form

  static std::optional<Cidr> parse(std::string_view text);
  bool contains(const Ip& ip) const;
  std::string text() const;

  bool operator==(const Cidr&) const = default;
};

/// Where to listen or connect.
struct Address {
  enum class Kind : std::uint8_t {
    ip,
    any,   // all of IPv4 and IPv6
    host,  // still to be looked up
    path,  // a Unix socket
  };

  Kind kind = Kind::ip;
  Ip ip = {};
  std::uint16_t port = 0;
  std::string name = {};  // the host or the path

  static Address of(const IpPort& endpoint) { return {Kind::ip, endpoint.ip, endpoint.port}; }
  /// Throws std::invalid_argument, with advice.
  static Address parse(std::string_view text);

  std::string text() const;
  /// For a Host field.
  std::string authority() const;

  auto operator<=>(const Address&) const = default;
};

bool is_host_name(std::string_view text);

/// Whether two listeners on these addresses could not both bind.
bool overlap(const Address& a, const Address& b);

}  // namespace ringway
