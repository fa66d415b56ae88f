#include "upstream/endpoint.hpp"

#include "net/stream/socket.hpp"
#include "net/tls/stream.hpp"

namespace ringway::upstream {

bool Endpoint::operator==(const Endpoint& other) const {
  const bool same_tls = tls && other.tls ? tls->digest() == other.tls->digest() : tls == other.tls;
  return same_tls && address == other.address && resolved == other.resolved && tls_name == other.tls_name &&
         version == other.version && proxy_protocol == other.proxy_protocol;
}

std::shared_ptr<const Endpoint> with_server_name(std::shared_ptr<const Endpoint> endpoint,
                                                 const std::string& name) {
  if (name.empty()) return endpoint;
  auto named = std::make_shared<Endpoint>(*endpoint);
  named->tls_name = name;
  return named;
}

Dialer::Dialer(std::shared_ptr<const Endpoint> endpoint, std::string_view alpn)
    : endpoint_(std::move(endpoint)) {
  if (endpoint_->tls)
    tls_ =
        std::make_shared<net::TlsPeer>(net::TlsPeer{endpoint_->tls, endpoint_->tls_name, std::string(alpn)});
}

net::StreamPtr Dialer::dial(Duration timeout, std::string_view preamble) const {
  auto stream = net::make_socket();
  stream->connect(endpoint_->resolved, timeout);
  if (preamble.empty()) stream->introduce_itself(endpoint_->proxy_protocol);
  if (!preamble.empty()) stream->write(preamble);
  if (!tls_) return stream;
  return net::StreamPtr(new net::TlsStream(std::move(stream), tls_, net::now() + timeout));
}

std::unique_ptr<http::ClientPool> make_client_pool(const std::shared_ptr<const Endpoint>& endpoint,
                                                   config::HttpVersion version, std::string preamble) {
  const bool http2 = version == config::HttpVersion::http2;
  http::Dial dial = [dialer = Dialer(endpoint, http2 ? "h2" : "http/1.1"), preamble = std::move(preamble)](
                        Duration timeout) { return dialer.dial(timeout, preamble); };
  return http2 ? http::make_http2_pool(std::move(dial), endpoint->tls != nullptr)
               : http::make_http1_pool(std::move(dial));
}

}  // namespace ringway::upstream
