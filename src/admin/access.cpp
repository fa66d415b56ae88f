#include "admin/access.hpp"

#include <openssl/crypto.h>

#include "base/text.hpp"

namespace ringway::admin {
namespace {

bool bears(const http::Head& request, const std::string& token) {
  constexpr std::string_view scheme = "Bearer ";
  const std::string_view field = request.fields.find("Authorization").value_or("");
  if (!text::istarts_with(field, scheme)) return false;
  const std::string_view given = text::trim(field.substr(scheme.size()));
  return given.size() == token.size() && CRYPTO_memcmp(given.data(), token.data(), token.size()) == 0;
}

bool is_local_name(std::string_view host) {
  const auto ip = Ip::parse(host.starts_with('[') ? host.substr(1, host.size() - 2) : host);
  return ip ? ip->is_loopback() : text::iequals(host, "localhost");
}

}  // namespace

std::optional<Denial> check_access(const http::Head& request, const Address& listen,
                                   const std::optional<std::string>& token) {
  if (token)
    return bears(request, *token) ? std::nullopt
                                  : std::optional<Denial>({401, "this needs Authorization: Bearer TOKEN"});

  const bool on_path = listen.kind == Address::Kind::path;
  if (!on_path && !listen.ip.is_loopback())
    return Denial{403, "beyond loopback, the API needs admin.token_file"};
  // A foreign name that resolves to loopback is how a web page gets round the same-origin rule.
  const std::string_view host = request.fields.find(http::Name::host).value_or("");
  if (!on_path && !host.empty() && !is_local_name(request.host_name()))
    return Denial{403, "Host is not a loopback address"};
  const auto origin = request.fields.find("Origin");
  if (origin && !text::iequals(*origin, "http://" + std::string(host)))
    return Denial{403, "Origin is foreign"};
  if (request.fields.find("Sec-Fetch-Site") == "cross-site")
    return Denial{403, "the request comes from a foreign page"};
  return std::nullopt;
}

}  // namespace ringway::admin
