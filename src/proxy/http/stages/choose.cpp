#include "proxy/http/forwarder.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {

Verdict choose(Transaction& transaction) {
  Dispatch& dispatch = transaction.dispatch;
  if (dispatch.pool == nullptr) return transaction.refuse({404, "destination_not_found", "no route matches"});
  if (dispatch.lacks_required_key()) return transaction.refuse(missing_key);
  if (transaction.request.length.value_or(0) >
      transaction.frontend->settings().limits.body_size.value_or(UINT64_MAX))
    return transaction.refuse(body_too_large);
  return Verdict::go_on;
}

}  // namespace ringway::proxy::stages
