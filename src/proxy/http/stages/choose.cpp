#include "proxy/http/forwarder.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {

Verdict choose(Transaction& transaction) {
  Dispatch& dispatch = transaction.dispatch;
  if (dispatch.pool == nullptr) return transaction.refuse({404, "destination_not_found", "no route matches"});
  const bool replicated = is_replicated(dispatch.pool->settings(), transaction.request);
  if (dispatch.lacks_required_key() || (replicated && dispatch.key.text.empty()))
    return transaction.refuse(missing_key);
  if (transaction.request.length.value_or(0) >
      transaction.frontend->settings().limits.body_size.value_or(UINT64_MAX))
    return transaction.refuse(body_too_large);

  transaction.lease = dispatch.next_backend();
  if (!transaction.lease)
    return dispatch.wait(transaction.wake) ? Verdict::wait : transaction.refuse(dispatch.problem());
  if (replicated) {
    // That showed that a copy can take it. The replicas are asked together, with permits of their own.
    transaction.lease = {};
    dispatch.tried = {};
    dispatch.attempts = 0;
  }
  return Verdict::go_on;
}

}  // namespace ringway::proxy::stages
