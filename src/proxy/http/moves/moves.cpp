#include "proxy/http/moves/moves.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "http/url.hpp"
#include "net/random.hpp"
#include "proxy/http/lookalikes.hpp"
#include "proxy/http/moves/copy.hpp"
#include "proxy/http/moves/escort.hpp"

namespace ringway::proxy::moves {
namespace {

// As in IANA's registry of methods. Any other counts as a write.
bool is_safe(std::string_view method) {
  constexpr std::array<std::string_view, 8> safe{"GET",      "HEAD",  "OPTIONS", "TRACE",
                                                 "PROPFIND", "QUERY", "REPORT",  "SEARCH"};
  return std::ranges::count(safe, method) > 0;
}

bool is_drawn_for_standby(const config::MovePolicy& policy) {
  constexpr std::uint64_t parts = 1'000'000;
  return policy.standby && static_cast<double>(net::random_below(parts)) < *policy.standby * parts;
}

}  // namespace

upstream::Access access_of(const http::Head& request) {
  return is_safe(request.method) ? upstream::Access::read : upstream::Access::write;
}

std::uint64_t resource_of(const http::Head& request) {
  thread_local std::string url;
  http::assign_routed_path(url, request.path());
  const std::uint64_t path = upstream::table_id(url) & upstream::path_bits;
  url += '?';
  url += request.query();
  url += ' ';
  for (const char letter : request.host_name()) url += text::lower(letter);
  return path | (upstream::table_id(url) & ~upstream::path_bits);
}

void prepare(http::Head& request, upstream::Key& key, const upstream::LocalPool& pool) {
  remove_own_fields(request.fields, pool.settings());
  key.access = access_of(request);
  if (pool.snapshot().past) key.resource = resource_of(request);
}

void remove_own_fields(http::Fields& fields, const config::Pool& pool) {
  if (!pool.moves) return;
  fields.remove_if([&](std::string_view name) {
    return looks_like(name, copy_field) || (pool.moves->header && looks_like(name, *pool.moves->header));
  });
}

net::Owned<Forwarder> start(Forwarder::Listener& listener, Dispatch& dispatch, SendOptions&& options,
                            Permits&& permits) {
  const upstream::Passage passage = *passage_of(dispatch);
  const http::Head& request = *options.head;
  const bool is_read = is_safe(request.method);
  const bool has_standby = is_read
                               ? can_copy(options) && is_drawn_for_standby(*dispatch.pool->settings().moves)
                               : passage.standby() != upstream::nobody;
  if (!passage.has_moved() && !has_standby)
    return start_unescorted(listener, dispatch, std::move(options), std::move(permits));

  Outset outset{listener, dispatch, std::move(options), std::move(permits), passage};
  if (is_read) return escort_read(outset, has_standby);
  if (request.method != "DELETE" && request.method != "PURGE") return escort_write(outset);
  return outset.permits.first && has_precondition(request) ? escort_conditional_delete(outset)
                                                           : escort_delete(outset);
}

}  // namespace ringway::proxy::moves
