// The cookie that keeps a browser on its backend.
#pragma once

#include "proxy/http/transaction.hpp"

namespace ringway::proxy {

/// Once the key has been read, for a pool that has such a cookie. Takes a pinned one apart.
void read_sticky_cookie(Transaction& transaction);

/// Adds the pool's cookie to a response, if the client needs it.
void set_sticky_cookie(const Transaction& transaction, const upstream::Lease& lease, bool https,
                       http::Head& response);

}  // namespace ringway::proxy
