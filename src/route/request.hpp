// A request, a connection or a flow as routes and values see it. It needs no socket.
#pragma once

#include <array>
#include <optional>
#include <string>

#include "expr/source.hpp"
#include "http/head.hpp"
#include "net/random.hpp"
#include "net/stream/proxy_header.hpp"
#include "net/tls/peer_certificate.hpp"
#include "upstream/select/sticky_value.hpp"

namespace ringway::route {

/// Random text that is made when it is first asked for, and is the same from then on.
class Token {
 public:
  using Make = void (*)(std::string& out);

  explicit Token(Make make) : make_(make) {}

  std::string_view text() const;
  bool is_made() const { return size_ != 0; }

 private:
  Make make_;
  mutable std::array<char, 32> letters_{};
  mutable std::uint8_t size_ = 0;
};

class BodyKeys;

/// All that it refers to must outlive it.
struct Request final : expr::Subject {
  Request(const net::Endpoints& endpoints, std::string_view client_ip, const http::Head* head = nullptr)
      : endpoints(endpoints), client_ip(client_ip), head(head) {}

  bool append(std::string& out, const expr::Source& source) const override;

  std::optional<Ip> client() const;
  /// The client's X-Request-Id, if it is fit for a log.
  std::optional<std::string_view> sent_id() const;

  const net::Endpoints& endpoints;  // after the PROXY protocol
  std::string_view client_ip;       // client() as text; empty on a Unix socket
  const http::Head* head;           // null on TCP and UDP
  std::string_view server_name;
  const net::PeerCertificate* certificate = nullptr;
  const http::Fields* identity = nullptr;  // what authentication has established
  const BodyKeys* body = nullptr;
  std::optional<Ip> forwarded_client;  // as a trusted proxy names it
  bool https = false;                  // at the client's end, which may be another proxy's
  Token new_id{net::append_random_token};
  // One for a split and its pool, so that the next request takes the same side.
  Token new_cookie{upstream::StickyValue::append_new_key};
};

/// The client's address as text, or empty if it has none.
std::string client_text(const net::Endpoints& endpoints);

}  // namespace ringway::route
