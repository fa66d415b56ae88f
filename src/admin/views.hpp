// The admin API's answers, as JSON. Those that take a query throw std::invalid_argument for a bad one.
#pragma once

#include <boost/json/value.hpp>

#include "ringway/analysis.hpp"
#include "route/route_table.hpp"
#include "upstream/pool.hpp"

namespace ringway::admin {

namespace json = boost::json;

json::object pool_view(const upstream::Pool& pool);
json::object backend_view(const upstream::Pool& pool, std::size_t member);
json::object locate_view(const upstream::Pool& pool, std::span<const route::RouteTable* const> listeners,
                         std::string_view query);
json::array hot_keys_view(const upstream::Pool& pool);
json::array events_view(const upstream::EventLog& events);

/// The key space as a row of cells with their owners, now and after the change that the query describes.
json::object map_view(const upstream::Pool& pool, std::string_view query);

/// The backend's name, or null.
json::value owner_json(const Placement& placement, Owner owner);

/// The pool's placement. Throws if its algorithm has no keys.
const Placement& placement_of(const upstream::Pool& pool);

/// How far round the ring, or along the table, a position is. Nothing without either.
std::optional<double> place_of(const Placement& placement, Position position);

}  // namespace ringway::admin
