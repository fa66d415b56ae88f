// What Ringway changes in the heads that pass through it.
#pragma once

#include "http/answer.hpp"
#include "proxy/session.hpp"

namespace ringway::proxy {

/// The last address in X-Forwarded-For that is not a trusted proxy's. For requests from a trusted peer.
std::optional<Ip> forwarded_client(const http::Fields& fields, const ListenerPlan& listener);

/// Extends what a trusted peer said in X-Forwarded-For, -Proto and -Host, and replaces anyone else's.
void add_forwarded_fields(http::Fields& fields, const Client& client, std::string_view peer, bool trusted);

/// Keeps the client's X-Request-Id if it is fit for a log.
void ensure_request_id(http::Fields& fields);

void apply_edits(http::Fields& fields, const config::HeaderEdits& edits);

http::Answer redirect_answer(const config::Redirect& redirect, const http::Head& request, bool secure);

}  // namespace ringway::proxy
