#include "proxy/http/rewrite.hpp"
#include "proxy/http/stages/stages.hpp"
#include "proxy/http/sticky_cookie.hpp"

namespace ringway::proxy::stages {

namespace {

bool is_https(const Transaction& transaction) {
  return transaction.request.fields.find(http::Name::x_forwarded_proto) == "https";
}

}  // namespace

void edit_response(const Transaction& transaction, const upstream::Lease& lease, http::Head& response) {
  if (const auto& name = transaction.frontend->settings().backend_header; name && lease)
    response.fields.set(*name, lease->name());
  if (transaction.destination != nullptr && transaction.destination->route != nullptr)
    apply_edits(response.fields, transaction.destination->route->response_headers);
  if (transaction.dispatch.pool != nullptr && transaction.dispatch.pool->settings().sticky_cookie)
    set_sticky_cookie(transaction, lease, is_https(transaction), response);
}

}  // namespace ringway::proxy::stages
