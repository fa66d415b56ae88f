#include <fmt/format.h>

#include "proxy/http/forwarder.hpp"
#include "proxy/http/moves/moves.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {
namespace {

Verdict wait_or_refuse(Transaction& transaction) {
  return transaction.dispatch.wait(transaction.wake) ? Verdict::wait
                                                     : transaction.refuse(transaction.dispatch.problem());
}

void prepare_for_moves(Transaction& transaction) {
  upstream::Key& key = transaction.dispatch.key;
  const config::Pool& pool = transaction.dispatch.pool->settings();
  moves::prepare(transaction.request, key, *transaction.dispatch.pool);
  // A new session is pinned to where it begins, and has been nowhere else.
  if (transaction.issued_cookie && pool.sticky_cookie && pool.sticky_cookie->pin)
    key.access = upstream::Access::write;
}

Verdict choose_copies(Transaction& transaction, std::size_t quorum) {
  const config::Pool& pool = transaction.dispatch.pool->settings();
  transaction.copies = transaction.dispatch.copies(quorum);
  const auto available =
      static_cast<std::size_t>(std::ranges::count_if(transaction.copies, &upstream::Lease::operator bool));
  if (available >= quorum) return Verdict::go_on;
  transaction.copies.clear();
  if (available == 0 || pool.queue) return wait_or_refuse(transaction);
  return transaction.refuse({502, "destination_unavailable",
                             fmt::format("{} of {} replicas are available, and the quorum is {}", available,
                                         pool.replicate->copies, quorum)});
}

}  // namespace

Verdict choose(Transaction& transaction) {
  Dispatch& dispatch = transaction.dispatch;
  if (dispatch.pool == nullptr) return transaction.refuse({404, "destination_not_found", "no route matches"});
  const std::size_t quorum = quorum_for(dispatch.pool->settings(), transaction.request);
  if (dispatch.lacks_required_key() || (quorum > 0 && dispatch.key.text.empty()))
    return transaction.refuse(missing_key);
  if (transaction.request.length.value_or(0) > transaction.body_limit())
    return transaction.refuse(body_too_large);

  transaction.client.keep_connections_private(transaction.request, dispatch);
  if (dispatch.pool->settings().moves) prepare_for_moves(transaction);
  if (quorum > 0) return choose_copies(transaction, quorum);
  transaction.lease = dispatch.next_backend();
  return transaction.lease ? Verdict::go_on : wait_or_refuse(transaction);
}

}  // namespace ringway::proxy::stages
