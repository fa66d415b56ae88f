// Heads in, HTTP/1 bytes out. Ringway always writes its own framing and never relays a peer's.
#pragma once

#include <string>

#include "http/head.hpp"

namespace ringway::http {

enum class Framing : std::uint8_t { none, length, chunked, until_close };

Framing request_framing(const Head& request);
Framing response_framing(const Head& response, Version client, bool to_head_request);

void append_request(std::string& out, const Head& request);
void append_response(std::string& out, const Head& response, Framing framing, Version client,
                     bool keep_alive);
void append_chunk_start(std::string& out, std::size_t size);
void append_last_chunk(std::string& out, const Fields& trailers);

}  // namespace ringway::http
