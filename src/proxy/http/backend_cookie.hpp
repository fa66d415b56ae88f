// A cookie that holds the name of its backend.
#pragma once

#include "proxy/http/transaction.hpp"

namespace ringway::proxy {

/// Pins the request to the backend that its cookie names, and takes out what that backend is not to see.
void read_backend_cookie(Transaction& transaction, const config::BackendCookie& cookie);

void write_backend_cookie(const Transaction& transaction, const config::BackendCookie& cookie,
                          std::string_view backend, http::Head& response);

}  // namespace ringway::proxy
