// JSON for people to read.
#pragma once

#include <string>

#include <boost/json/value.hpp>

namespace ringway {

/// Indented, with a final newline. Numbers are plain decimals, and the text is always valid UTF-8.
std::string json_text(const boost::json::value& value);

}  // namespace ringway
