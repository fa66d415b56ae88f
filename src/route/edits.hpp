// What a route makes of a request's target and of header fields, and where it redirects to.
#pragma once

#include <string>

#include "config/route.hpp"
#include "expr/quoting.hpp"
#include "route/request.hpp"

namespace ringway::route {

/// Works out the fields that `set` and `add` give, into `values`. Returns false if one is unfit for its
/// place.
bool evaluate_fields(http::Fields& values, const config::HeaderEdits& edits, const Request& request);

/// A field that is set from a missing value is removed, so that the sender's own cannot pass for it.
void apply_edits(http::Fields& fields, const config::HeaderEdits& edits, const http::Fields& values);

/// Works out what each start in a route's `rewrite_location` becomes, into `values`.
void evaluate_locations(http::Fields& values, const config::FieldValues& starts, const Request& request);

/// With the first start in `values` that it has replaced, or nothing if it has none.
std::optional<std::string> rewritten_location(std::string_view location, const http::Fields& values);

/// A path gets the scheme, the name in `authority` and the listener's port before it.
void make_absolute(std::string& location, std::string_view authority, const Request& request, bool secure);

/// The statuses that a route's `on_success` is for.
bool is_success(int status);

/// The target without the segments that a route's `path_prefix` matched.
void assign_stripped_target(std::string& out, const http::Head& request, std::string_view prefix);

/// The request's query is kept unless the value has one.
expr::Written assign_rewritten_target(std::string& out, const expr::Value& rewrite, const Request& request);

/// `secure` is about the connection that the request came on. The request must have a Host.
expr::Written assign_location(std::string& out, const config::Redirect& redirect, const Request& request,
                              bool secure);

}  // namespace ringway::route
