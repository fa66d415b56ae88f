// Reading the parts of a target and of Cookie fields.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "http/head.hpp"

namespace ringway::http {

/// A % that is not followed by two hexadecimal digits stays as it is.
void append_decoded(std::string& out, std::string_view encoded, bool plus_is_space);
std::string decoded(std::string_view encoded, bool plus_is_space);

/// Whether it can stand in a Host field.
bool is_authority(std::string_view host);

/// The first parameter of this name, still encoded.
std::optional<std::string_view> find_parameter(std::string_view query, std::string_view name);

/// The first cookie of this name in any Cookie field.
std::optional<std::string_view> find_cookie(const Fields& fields, std::string_view name);

/// With unreserved characters decoded and other escapes in upper case. Every % in it starts an escape.
void append_normal_path(std::string& out, std::string_view path);

void merge_slashes(std::string& path);

/// Resolves "." and ".." in a path that starts with a slash. Returns whether there were any.
bool resolve_dot_segments(std::string& path);

/// All three of these: the path as routes and patterns see it.
void assign_routed_path(std::string& out, std::string_view path);

}  // namespace ringway::http
