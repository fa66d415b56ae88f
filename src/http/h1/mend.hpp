// Rewrites what is irregular but can mean only one thing into the form that the parser accepts.
// Each argument is whole lines. Whatever else is wrong with them stays wrong.
#pragma once

#include <string>
#include <string_view>

namespace ringway::http {

/// Removes and returns the first line, without its LF or CRLF.
std::string_view take_line(std::string_view& lines);

/// The last word of a request line that is otherwise well formed, or nothing.
std::string_view request_version(std::string_view head);

/// Only a later minor version, since another server may read a sloppy request differently.
std::string mend_request_head(std::string_view head);

/// Bare line feeds, blanks before a colon, and the status line's spaces and minor version.
std::string mend_response_head(std::string_view head);

/// A chunk's size, without padding and extensions.
std::string_view chunk_size_text(std::string_view line);

/// What lies between two chunks' data, or follows the last.
std::string mend_chunk_start(std::string_view lines, bool follows_data);

}  // namespace ringway::http
