// Reads the server name from a TLS ClientHello, without taking part in the handshake.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace ringway::net {

/// Nothing while more bytes are needed. Empty if there is no name, or no hello within 64 KiB.
std::optional<std::string> find_server_name(std::string_view bytes);

/// In lower case and without a final dot. Empty if it is no host name.
std::string normal_server_name(std::string_view name);

}  // namespace ringway::net
