// The lines of the files in which people have their keys: URLs, access logs and CSV.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "route/sample_request.hpp"

namespace ringway::cli {

bool is_url(std::string_view text);

/// Without blanks and quotes around it, as `jq` writes text.
std::string_view bare(std::string_view line);

struct LoggedRequest {
  route::Description request;
  bool has_host = false;
  bool has_client = false;
};

/// In the formats of nginx, Apache, HAProxy and Envoy, or in JSON.
std::optional<LoggedRequest> parse_log_line(std::string_view line);

/// Whichever of tab, semicolon and comma a first line has most of outside quotes, or '\0' if it has none.
char separator_of(std::string_view line);
/// RFC 4180. Nothing while a quoted cell is still open, so that the next line belongs to it.
std::optional<std::vector<std::string>> split_cells(std::string_view record, char separator);

}  // namespace ringway::cli
