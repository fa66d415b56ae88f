// The running proxy's admin API, one call at a time.
#pragma once

#include <boost/json/value.hpp>

#include "cli/commands.hpp"
#include "config/config.hpp"

namespace ringway::cli {

namespace json = boost::json;

class ApiClient {
 public:
  explicit ApiClient(const LiveArguments& arguments);

  /// `path` follows /api/v1/. Throws if there is no answer in JSON, or one that has an "error".
  json::value call(std::string_view method, const std::string& path) const;
  json::value get(const std::string& path) const { return call("GET", path); }

 private:
  config::Admin admin_;
};

/// For a segment of a path, or a parameter.
std::string escaped(std::string_view text);

/// A member that the API always gives. These throw if it is not there.
const json::value& member_at(const json::value& object, std::string_view name);
const json::array& list_at(const json::value& object, std::string_view name);
std::string text_at(const json::value& object, std::string_view name);
double number_at(const json::value& object, std::string_view name);
/// For a member that is newer than the first release, which may still be running.
bool has_member(const json::value& object, std::string_view name);

}  // namespace ringway::cli
