#include "proxy/http/backend_cookie.hpp"
#include "proxy/http/stages/stages.hpp"
#include "proxy/http/sticky_cookie.hpp"
#include "route/keys.hpp"

namespace ringway::proxy::stages {

Verdict read_key(Transaction& transaction) {
  if (transaction.dispatch.pool == nullptr) return Verdict::go_on;
  const route::FoundKey found = transaction.destination->key.read(transaction.view, transaction.notes->key);
  transaction.dispatch.key = found.key;
  transaction.key_source = found.source;
  transaction.issued_cookie = found.issued;
  if (transaction.dispatch.pool->settings().sticky_cookie) read_sticky_cookie(transaction);
  if (const auto& cookie = transaction.dispatch.pool->settings().backend_cookie)
    read_backend_cookie(transaction, *cookie);
  return Verdict::go_on;
}

}  // namespace ringway::proxy::stages
