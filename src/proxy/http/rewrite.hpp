// The fields that Ringway itself adds to the heads that pass through it.
#pragma once

#include "proxy/session.hpp"

namespace ringway::proxy {

/// Extends what a trusted peer said in X-Forwarded-For, -Proto and -Host, and replaces anyone else's.
void add_forwarded_fields(http::Fields& fields, const Client& client, std::string_view peer, bool trusted);

/// HTTP/1.0 needs no Host, but the backend is spoken to in a version that does.
void ensure_host(http::Fields& fields, const Client& client);

/// Appends this hop, with the version that the message came in (RFC 9110, section 7.6.3).
void add_via(http::Head& head, std::string_view name);

}  // namespace ringway::proxy
