// Session tickets under keys that belong to the process, so that any worker resumes any session,
// before or after a reload.
#pragma once

#include <string_view>

#include <openssl/types.h>

namespace ringway::net {

/// A ticket is honoured only by contexts with the same `scope`.
void resume_by_tickets(SSL_CTX* context, std::string_view scope);

}  // namespace ringway::net
