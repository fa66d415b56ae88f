// What a pool's `moves` do to HTTP requests. The walk has chosen who answers; an escort adds the copies, the
// field that names a former owner, the fallback and the second delete.
#pragma once

#include "proxy/http/forwarder.hpp"

namespace ringway::proxy::moves {

upstream::Access access_of(const http::Head& request);
/// For Key::resource: its host, path and query, with the path alone in the path_bits.
std::uint64_t resource_of(const http::Head& request);

/// Before a backend is chosen, in a pool with `moves`.
void prepare(http::Head& request, upstream::Key& key, const upstream::LocalPool& pool);

/// Those that backends must be able to trust.
void remove_own_fields(http::Fields& fields, const config::Pool& pool);

/// For a request with a key, in a pool with a past.
net::Owned<Forwarder> start(Forwarder::Listener& listener, Dispatch& dispatch, SendOptions&& options,
                            Permits&& permits);

}  // namespace ringway::proxy::moves
