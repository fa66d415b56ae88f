// Warnings of settings that are valid and surely a mistake.
#pragma once

#include <span>

#include "config/read/readers.hpp"

namespace ringway::config::advice {

/// `offers` are those of all the traffic that has this key.
void on_key(const Section& section, const KeyRule& rule, std::span<const Offer> offers);
void on_route(const Section& section, const Route& route);
void on_body_size(const Section& section, std::optional<std::size_t> size);
void on_max_load(const Section& section, std::optional<double> factor);
void on_log_path(const Section& section, const std::string& path);

}  // namespace ringway::config::advice
