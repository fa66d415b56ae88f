// The running proxy's admin API, one call at a time.
#pragma once

#include <boost/json/value.hpp>

#include "cli/commands.hpp"
#include "config/config.hpp"

namespace ringway::cli {

namespace json = boost::json;

class ApiClient {
 public:
  struct Answer {
    int status;
    json::value body;
  };

  explicit ApiClient(const LiveArguments& arguments);

  /// `path` follows /api/v1/. Throws if there is no answer in JSON, or one that has an "error".
  Answer call(std::string_view method, const std::string& path) const;
  json::value get(const std::string& path) const { return call("GET", path).body; }

 private:
  config::Admin admin_;
};

/// For a segment of a path, or a parameter.
std::string escaped(std::string_view text);

/// A member that the API always gives.
std::string text_at(const json::value& object, std::string_view name);
double number_at(const json::value& object, std::string_view name);

}  // namespace ringway::cli
