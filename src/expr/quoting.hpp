// Writes values into headers and URLs so that a client's text stays text. Only the configuration's own
// characters, and the slashes of a path, give the result its shape.
#pragma once

#include <string>

#include "expr/value.hpp"

namespace ringway::expr {

enum class Written : std::uint8_t {
  done,
  missing,
  unfit,  // no escape could keep the client's text in its place
};

// Each appends to `out`, and only if it is done.

/// With control characters percent-encoded, and no blanks at its ends.
Written append_field_value(std::string& out, const Value& value, const Subject& subject);

/// A path that starts with one slash, and perhaps a query.
Written append_target(std::string& out, const Value& value, const Subject& subject);

/// A target, or a whole URL. A client's text is part of its host only where the value leaves a place for it,
/// as in `https://{host}/` or `https://{header:X-Tenant}.example.com/`.
Written append_location(std::string& out, const Value& value, const Subject& subject);

}  // namespace ringway::expr
