// From the peers' regular expressions and literal text to Ringway's patterns and templates.
#pragma once

#include <string>
#include <string_view>

namespace ringway::import {

/// A PCRE pattern in RE2's syntax. Throws std::invalid_argument, with advice, where RE2 would match
/// otherwise.
std::string from_pcre(std::string_view pattern, bool ignore_case = false);

/// Spells out a final `(?!this|that)` of plain words, which RE2 lacks. The groups stay as they are, but the
/// whole match may grow. Any other pattern is returned as it is.
std::string without_last_lookahead(std::string_view pattern);

/// A pattern that matches exactly this text. It has no anchors.
std::string pattern_for(std::string_view text);

/// With its braces doubled, to stand in a `template` or a `format`.
std::string template_for(std::string_view text);

}  // namespace ringway::import
