// Session tickets under keys that belong to the process, so that any worker resumes any session,
// before or after a reload.
#pragma once

#include <string>

#include <openssl/types.h>

struct ssl_session_st;

namespace ringway::net {

/// A ticket is honoured only by contexts with the same `scope`, under the server name that it was issued for,
/// and while the client's certificates are valid. `scope` must last as long as the context.
void resume_by_tickets(SSL_CTX* context, const std::string& scope);

// Resuming verifies nothing and earns a new ticket, so a session could outlive its peer's certificates for
// ever. It therefore carries the first expiry in the chain that was verified.
bool note_expiry(const SSL* connection, ssl_session_st* session);
bool has_expired(ssl_session_st* session);

}  // namespace ringway::net
