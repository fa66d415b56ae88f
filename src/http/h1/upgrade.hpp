// Which protocols a connection may switch to. Each argument is the list of an Upgrade field.
#pragma once

#include <string>
#include <string_view>

namespace ringway::http {

/// Without those that carry HTTP themselves, such as h2c: their requests would pass no route.
std::string relayable_upgrades(std::string_view offered);

/// Whether `offered` names each of `protocols`, in whatever version, and there is at least one.
bool offers(std::string_view offered, std::string_view protocols);

}  // namespace ringway::http
