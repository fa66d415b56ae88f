#include "proxy/http/rewrite.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {

Verdict match(Transaction& transaction) {
  const ListenerPlan& listener = *transaction.frontend->plan;
  const http::Head& request = transaction.request;
  Transaction::Notes& notes = *transaction.notes;

  transaction.trusted_peer = listener.trusts(transaction.client.endpoints.client.ip);
  if (const auto forwarded =
          transaction.trusted_peer ? forwarded_client(request.fields, listener) : std::nullopt) {
    notes.client_ip = forwarded->text();
  } else {
    notes.client_ip = transaction.client.address;
  }
  notes.error.clear();
  // Kept even while there is no access log, which a reload may add before this request ends.
  notes.target = request.target;
  notes.host = request.fields.find(http::Name::host).value_or("");

  const auto matched = listener.router.route(request);
  if (!matched)
    return transaction.refuse(http::bad_request("dot segments change which route the path matches"));
  transaction.destination = &transaction.frontend->destinations[*matched];
  transaction.dispatch.pool = transaction.destination->pool.get();
  return Verdict::go_on;
}

}  // namespace ringway::proxy::stages
