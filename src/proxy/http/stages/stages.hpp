// The stages that a request passes before it is forwarded, and those that its response passes.
#pragma once

#include <array>

#include "proxy/http/transaction.hpp"

namespace ringway::proxy::stages {

using Stage = Verdict (*)(Transaction&);

/// Finds out who the client is, and which route the request takes.
Verdict match(Transaction& transaction);
/// Sees the request as it was sent.
Verdict read_key(Transaction& transaction);
/// Changes the request for its backend, or answers for a route that has none.
Verdict edit(Transaction& transaction);
/// Takes a permit from the first backend, or waits in the queue for one.
Verdict choose(Transaction& transaction);

inline constexpr std::array<Stage, 4> line{match, read_key, edit, choose};

/// For a backend's final head, and for Ringway's own. `lease` is empty if no backend was tried.
void edit_response(const Transaction& transaction, const upstream::Lease& lease, http::Head& response);

}  // namespace ringway::proxy::stages
