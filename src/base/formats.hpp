// Durations, sizes and percentages as people write them. Parsers throw std::invalid_argument, with advice.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "base/time.hpp"

namespace ringway {

Duration parse_duration(std::string_view text);
std::string duration_text(Duration duration);

std::size_t parse_size(std::string_view text);
std::string size_text(std::size_t bytes);

/// "15%" is 0.15.
double parse_percentage(std::string_view text);

/// The index of `text` among `names`, whatever its case.
std::size_t choose(std::string_view text, std::span<const std::string_view> names);

/// `; did you mean "x"?` if one of `names` is close to `text`, else nothing.
std::string suggestion(std::string_view text, std::span<const std::string_view> names);

/// Replaces ${VAR} and ${VAR:-default}. $${ stands for a literal ${.
std::string expand_variables(std::string_view text);

}  // namespace ringway
