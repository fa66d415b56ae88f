#include <algorithm>

#include "base/text.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {

Verdict match(Transaction& transaction) {
  const route::RouteTable& routes = transaction.frontend->plan->routes;
  const http::Head& request = transaction.request;
  Transaction::Notes& notes = *transaction.notes;

  if (!routes.listener().habits.underscores_in_headers) {
    transaction.request.fields.remove_if([](std::string_view name) {
      return !std::ranges::all_of(name, [](char letter) { return text::is_alnum(letter) || letter == '-'; });
    });
  }
  transaction.trusted_peer = routes.trusts(transaction.client.endpoints.client.ip);
  if (transaction.trusted_peer) routes.believe_forwarded_fields(transaction.view, notes.client_ip);
  if (!transaction.view.forwarded_client) notes.client_ip = transaction.client.address;
  notes.response_fields.clear();
  notes.success_fields.clear();
  notes.error.clear();
  // Kept even while there is no access log, which a reload may add before this request ends.
  notes.target = request.target;
  notes.host = request.fields.find(http::Name::host).value_or("");

  transaction.destination = transaction.frontend->destination_of(transaction.view);
  if (transaction.destination == nullptr)
    return transaction.refuse(
        http::bad_request("dot segments, escapes or parameters change which route the path matches"));
  transaction.dispatch.pool = transaction.destination->pool.get();
  return Verdict::go_on;
}

Verdict split_again(Transaction& transaction) {
  const std::size_t outlet = transaction.destination->plan.outlet_for(transaction.view).number;
  transaction.destination = &transaction.frontend->destinations[outlet];
  transaction.dispatch.pool = transaction.destination->pool.get();
  return Verdict::go_on;
}

}  // namespace ringway::proxy::stages
