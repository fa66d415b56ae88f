// The hashes that htpasswd files hold.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace ringway::proxy {

/// Throws std::invalid_argument unless passwords can be checked against it, or it locks its user out.
void check_password_hash(const std::string& hash);

/// Slow on purpose, so never for a worker's thread.
bool password_matches(const std::string& password, const std::string& hash);

std::optional<std::string> decode_base64(std::string_view text);

}  // namespace ringway::proxy
