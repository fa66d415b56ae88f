#include "net/tls/client_hello.hpp"

#include "base/address.hpp"
#include "base/text.hpp"
#include "net/wire.hpp"

namespace ringway::net {
namespace {

constexpr char handshake_record = 22;
constexpr char client_hello = 1;
constexpr std::size_t longest_hello = std::size_t{64} * 1024;
constexpr std::size_t most_records = 1024;  // each new read walks them all again

std::string name_in(std::string_view body) {
  WireReader hello(body);
  hello.bytes(2 + 32);  // version and random
  hello.block(1);       // session id
  hello.block(2);       // cipher suites
  hello.block(1);       // compression methods
  for (WireReader extensions(hello.block(2)); !extensions.rest().empty();) {
    const bool is_server_name = extensions.number(2) == 0;
    WireReader extension(extensions.block(2));
    if (!is_server_name) continue;
    WireReader names(extension.block(2));
    return names.number(1) == 0 ? normal_server_name(names.block(2)) : "";
  }
  return {};
}

}  // namespace

std::optional<std::string> find_server_name(std::string_view bytes) {
  std::string handshake;  // a hello may be cut into any number of records
  WireReader records(bytes.substr(0, longest_hello));
  for (std::size_t count = 0; !records.rest().empty(); ++count) {
    if (records.rest().front() != handshake_record || count == most_records) return "";
    records.bytes(3);
    handshake += records.block(2);
    if (!handshake.empty() && handshake.front() != client_hello) return "";

    WireReader message(handshake);
    message.bytes(1);
    const std::string_view body = message.block(3);
    if (!message.overrun()) return name_in(body);
  }
  return bytes.size() < longest_hello ? std::nullopt : std::optional<std::string>("");
}

std::string normal_server_name(std::string_view name) {
  if (!is_host_name(name) && !Ip::parse(name)) return {};
  return text::lower(name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0)));
}

}  // namespace ringway::net
