// TLS towards clients and towards backends.
#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

constexpr std::size_t most_protocols = 64;

bool is_protocol_name(std::string_view name) {
  // A comma or a space is far more likely a list that was written as in HAProxy or nginx.
  return !name.empty() && name.size() <= 255 && name.find_first_of(", ") == std::string_view::npos;
}

void read_alpn(Section& section, net::ServerTls& tls) {
  section.refuse_empty({"alpn"});
  section.read(
      "alpn", tls.alpn,
      as::text_if(is_protocol_name, "one protocol's name of at most 255 bytes; write several as [a, b]"));
  if (tls.alpn.size() > most_protocols)
    section.error("alpn", fmt::format("alpn is over the limit of {} protocols", most_protocols));
}

std::optional<net::Certificate> read_certificate(Section& section) {
  const auto cert = section.read_file("cert");
  const auto key = section.read_file("key");
  if (section.has("cert") != section.has("key")) section.error(R"("cert" and "key" go together)");
  return cert && key ? std::optional(net::Certificate{*cert, *key}) : std::nullopt;
}

}  // namespace

void read_server_tls(Section& section, net::ServerTls& tls, Protocol protocol) {
  section.each("certificates", [&](Section& item) {
    if (!item.has("cert") && !item.has("key")) item.error(R"(a certificate needs "cert" and "key")");
    tls.certificates.push_back(read_certificate(item).value_or(net::Certificate{}));
  });
  if (tls.certificates.empty()) section.error("tls needs \"certificates\"");
  tls.client_ca = section.read_file("client_ca");
  section.read("min_version", tls.only_1_3, as::choice<bool>({"1.2", "1.3"}));
  if (protocol == Protocol::tcp) {
    read_alpn(section, tls);
  } else if (is_store(protocol)) {
    section.refuse({"alpn"}, "Redis and memcached clients offer none");
  } else {
    section.refuse({"alpn"}, "an HTTP listener offers h2 and http/1.1 by itself");
  }
}

void read_client_tls(Section& section, net::ClientTls& tls) {
  section.read("verify", tls.verify, as::boolean());
  if (tls.verify) {
    tls.ca = section.read_file("ca");
  } else {
    section.refuse({"ca"}, "verify is off");
  }
  section.read("server_name", tls.server_name, as::text_if(is_host_name, "a host name"));
  tls.certificate = read_certificate(section);
}

}  // namespace ringway::config
