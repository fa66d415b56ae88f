#include "proxy/http/rewrite.hpp"
#include "proxy/http/stages/stages.hpp"
#include "proxy/http/sticky_cookie.hpp"
#include "route/edits.hpp"

namespace ringway::proxy::stages {

void edit_response(const Transaction& transaction, const upstream::Lease& lease, http::Head& response) {
  if (const auto& name = transaction.frontend->settings().backend_header; name && lease)
    response.fields.set(*name, lease->name());
  if (const auto& name = transaction.frontend->settings().via; name && !transaction.answer)
    add_via(response, *name);
  if (transaction.destination != nullptr && transaction.destination->route != nullptr)
    route::apply_edits(response.fields, transaction.destination->route->response_headers,
                       transaction.notes->response_fields);
  if (transaction.view.identity != nullptr) {
    const http::Fields& cookies = transaction.notes->auth_cookies;
    for (std::size_t i = 0; i < cookies.size(); ++i) response.fields.add(cookies[i].name, cookies[i].value);
    // A shared cache would hand the session to others.
    if (!cookies.empty()) response.fields.add("Cache-Control", "private");
  }
  if (transaction.dispatch.pool != nullptr && transaction.dispatch.pool->settings().sticky_cookie)
    set_sticky_cookie(transaction, lease, transaction.view.https, response);
}

}  // namespace ringway::proxy::stages
