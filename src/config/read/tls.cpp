// TLS towards clients and towards backends.
#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

std::optional<net::Certificate> read_certificate(Section& section) {
  const auto cert = section.read_file("cert");
  const auto key = section.read_file("key");
  if (section.has("cert") != section.has("key")) section.error(R"("cert" and "key" go together)");
  return cert && key ? std::optional(net::Certificate{*cert, *key}) : std::nullopt;
}

}  // namespace

void read_server_tls(Section& section, net::ServerTls& tls) {
  section.each("certificates", [&](Section& item) {
    if (!item.has("cert") && !item.has("key")) item.error(R"(a certificate needs "cert" and "key")");
    tls.certificates.push_back(read_certificate(item).value_or(net::Certificate{}));
  });
  if (tls.certificates.empty()) section.error("tls needs \"certificates\"");
  tls.client_ca = section.read_file("client_ca");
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
