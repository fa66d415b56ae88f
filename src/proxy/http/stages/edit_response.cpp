#include "proxy/http/backend_cookie.hpp"
#include "proxy/http/rewrite.hpp"
#include "proxy/http/stages/stages.hpp"
#include "proxy/http/sticky_cookie.hpp"
#include "route/edits.hpp"

namespace ringway::proxy::stages {
namespace {

void rewrite_location(const Transaction& transaction, http::Fields& fields) {
  const auto sent = fields.find("Location");
  auto location = sent ? route::rewritten_location(*sent, transaction.notes->locations) : std::nullopt;
  if (!location) return;
  if (transaction.frontend->settings().habits.absolute_redirects)
    route::make_absolute(*location, transaction.notes->host, transaction.view, transaction.client.secure);
  fields.set("Location", *location);
}

void follow_route(const Transaction& transaction, const config::Route& route, http::Head& response) {
  if (!route.rewrite_location.empty() && !transaction.answer) rewrite_location(transaction, response.fields);
  route::apply_edits(response.fields, route.response_headers, transaction.notes->response_fields);
  if (!route.success_headers.empty() && route::is_success(response.status))
    route::apply_edits(response.fields, route.success_headers, transaction.notes->success_fields);
}

}  // namespace

void edit_response(const Transaction& transaction, const upstream::Lease& lease, http::Head& response) {
  if (const auto& name = transaction.frontend->settings().backend_header; name && lease)
    response.fields.set(*name, lease->name());
  if (const auto& name = transaction.frontend->settings().via; name && !transaction.answer)
    add_via(response, *name);
  if (transaction.destination != nullptr && transaction.destination->route != nullptr)
    follow_route(transaction, *transaction.destination->route, response);
  if (transaction.view.identity != nullptr) {
    const http::Fields& cookies = transaction.notes->auth_cookies;
    for (std::size_t i = 0; i < cookies.size(); ++i) response.fields.add(cookies[i].name, cookies[i].value);
    // A shared cache would hand the session to others.
    if (!cookies.empty()) response.fields.add("Cache-Control", "private");
  }
  if (transaction.dispatch.pool != nullptr && transaction.dispatch.pool->settings().sticky_cookie)
    set_sticky_cookie(transaction, lease, transaction.view.https, response);
  if (lease && !transaction.answer && transaction.dispatch.pool->settings().backend_cookie)
    write_backend_cookie(transaction, *transaction.dispatch.pool->settings().backend_cookie, lease->name(),
                         response);
}

}  // namespace ringway::proxy::stages
