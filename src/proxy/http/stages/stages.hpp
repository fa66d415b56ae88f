// The stages that a request passes before it is forwarded, and those that its response passes.
#pragma once

#include "proxy/http/transaction.hpp"

namespace ringway::proxy::stages {

/// Finds out who the client is, and which route the request takes.
Verdict match(Transaction& transaction);

// The rest are in the order in which a Line holds them.

/// Removes what a client sent under the names that authentication gives.
Verdict drop_reserved_fields(Transaction& transaction);
/// Comes first, so that guessing passwords is limited too.
Verdict limit_early(Transaction& transaction);
Verdict check_password(Transaction& transaction);
Verdict ask_auth_pool(Transaction& transaction);
/// Reads the body until every value that needs it is known.
Verdict read_body(Transaction& transaction);
/// For a split whose key was not known when the route matched.
Verdict split_again(Transaction& transaction);
Verdict limit_late(Transaction& transaction);
/// Reads Accept-Encoding before a route can edit it.
Verdict choose_encoding(Transaction& transaction);
/// Sees the request as it was sent.
Verdict read_key(Transaction& transaction);
/// Changes the request for its backend, or answers for a route that has none.
Verdict edit(Transaction& transaction);
/// Takes a permit from the first backend, or waits in the queue for one.
Verdict choose(Transaction& transaction);

/// Makes the location absolute where the listener says so.
Verdict reply_with_redirect(Transaction& transaction, int status, std::string location);
/// Removes what a client sent after its body under the names that authentication gives.
void screen_trailers(const Transaction& transaction, http::Fields& trailers);
/// For the access log, once the request has been authenticated.
std::string_view user_of(const Transaction& transaction);

/// Does what `edit` would have done for the response, where a stage before it has answered.
void prepare_early_answer(Transaction& transaction);

/// For a backend's final head, and for Ringway's own. `lease` is empty if no backend was tried.
void edit_response(const Transaction& transaction, const upstream::Lease& lease, http::Head& response);

}  // namespace ringway::proxy::stages
