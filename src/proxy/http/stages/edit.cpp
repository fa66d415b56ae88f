#include "proxy/http/rewrite.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {

Verdict edit(Transaction& transaction) {
  http::Head& request = transaction.request;
  add_forwarded_fields(request.fields, transaction.client, transaction.client.address,
                       transaction.trusted_peer);
  if (transaction.frontend->access_log.enabled()) ensure_request_id(request.fields);

  const config::Route* route = transaction.destination->route;
  if (route == nullptr) return Verdict::go_on;
  if (route->redirect)
    return transaction.reply(redirect_answer(*route->redirect, request, transaction.client.secure));
  if (const auto& respond = route->respond)
    return transaction.reply({http::answer_head(respond->status, respond->body), respond->body});
  if (route->strip_prefix)
    request.target = route::strip_prefix(request, route->match.path_prefix.value_or("/"));
  apply_edits(request.fields, route->request_headers);
  return Verdict::go_on;
}

}  // namespace ringway::proxy::stages
