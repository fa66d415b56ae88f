// The cookie that keeps a browser on its backend.
#pragma once

#include "proxy/http/transaction.hpp"

namespace ringway::proxy {

/// Adds the pool's cookie to a response, if the client needs it.
void set_sticky_cookie(const Transaction& transaction, const upstream::Lease& lease, bool https,
                       http::Head& response);

}  // namespace ringway::proxy
