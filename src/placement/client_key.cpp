#include "placement/client_key.hpp"

#include <arpa/inet.h>

namespace ringway::detail {

std::optional<std::string_view> ClientKey::packed(std::string_view text) {
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  text.copy(terminated.data(), terminated.size() - 1);
  if (text.find(':') != std::string_view::npos) {
    if (inet_pton(AF_INET6, terminated.data(), bytes_.data()) != 1) return std::nullopt;
    return std::string_view(bytes_.data(), 16);
  }
  bytes_ = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, '\xFF', '\xFF'};
  if (inet_pton(AF_INET, terminated.data(), &bytes_[12]) != 1) return std::nullopt;
  return std::string_view(bytes_.data(), 16).substr(hasher_.dual_stack ? 0 : 12);
}

std::string_view ClientKey::respelled(std::string_view text) {
  const auto bytes = packed(text);
  if (!bytes) return text;
  if (hasher_.binary_ip) return *bytes;
  if (text.find(':') != std::string_view::npos) return text;
  const std::size_t start = std::string_view("::ffff:").copy(bytes_.data(), bytes_.size());
  return {bytes_.data(), start + text.copy(&bytes_[start], bytes_.size() - start)};
}

}  // namespace ringway::detail
