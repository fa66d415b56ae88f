// Whether a response may be compressed, with what, and what its head then says (RFC 9110, sections 8.4
// and 12.5).
#pragma once

#include <optional>

#include "config/stages.hpp"
#include "http/head.hpp"

namespace ringway::proxy {

/// The one that the client likes best, and of those the first in the settings. Nothing if it takes none, or
/// has asked for a range or for no transformation.
std::optional<config::Encoding> accepted_encoding(const http::Head& request,
                                                  const config::Compress& settings);

/// Whether some client would get it, or the whole of it, compressed. A 304 seldom says enough to rule that
/// out.
bool is_compressible(const http::Head& response, const config::Compress& settings);

void vary_by_encoding(http::Fields& response);
void mark_encoded(http::Head& response, config::Encoding encoding);
/// Gives a 304 the weak tag by which the client knows its copy.
void match_weak_tag(http::Fields& response, const http::Fields& request);
/// They would be wrong for the compressed bytes.
void remove_digests(http::Fields& fields);

}  // namespace ringway::proxy
