#include "base/network_set.hpp"

#include <algorithm>
#include <array>
#include <random>

#include <doctest/doctest.h>

namespace ringway {
namespace {

NetworkSet set_of(std::initializer_list<const char*> texts) {
  std::vector<Cidr> networks;
  for (const char* text : texts) networks.push_back(*Cidr::parse(text));
  return NetworkSet(networks);
}

TEST_CASE("a network set holds what a scan of its networks finds") {
  std::mt19937 random(1);
  // Few different bytes, so that networks nest and touch.
  const auto any_address = [&] {
    std::array<std::uint8_t, 16> bytes{};
    for (std::uint8_t& byte : bytes) byte = std::array<std::uint8_t, 3>{0, 127, 255}[random() % 3];
    return random() % 2 == 0 ? Ip::from_v4(bytes.data()) : Ip::from_v6(bytes.data());
  };
  for (int round = 0; round < 200; ++round) {
    std::vector<Cidr> networks;
    std::vector<Ip> probes;
    for (int i = 0; i < 8; ++i) {
      const Ip ip = any_address();
      networks.push_back({ip, 128 - static_cast<int>(random() % (ip.is_v4() ? 33 : 129))});
      probes.insert(probes.end(), {any_address(), ip, ip});
      probes.back().bytes[random() % 16] ^= static_cast<std::uint8_t>(1U << random() % 8);
    }
    const NetworkSet set(networks);
    for (const Ip& ip : probes)
      REQUIRE(set.contains(ip) ==
              std::ranges::any_of(networks, [&](const Cidr& network) { return network.contains(ip); }));
  }
}

TEST_CASE("network sets compare by the addresses that they hold") {
  CHECK(set_of({"10.128.0.0/9", "10.0.0.1/9", "10.1.0.0/16"}) == set_of({"10.0.0.0/8"}));
  CHECK(set_of({"10.0.0.0/8", "::/0"}).includes(set_of({"10.1.0.0/16", "::1"})));
  CHECK_FALSE(set_of({"::/0"}).includes(set_of({"10.0.0.1"})));
}

}  // namespace
}  // namespace ringway
