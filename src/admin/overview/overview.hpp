// Samples every listener and pool on the control thread, so that a page opened in the middle of an outage can
// show how it began.
#pragma once

#include <map>
#include <string>

#include <boost/json/value.hpp>

#include "admin/controls.hpp"
#include "admin/overview/series.hpp"

namespace ringway::admin {

class Overview {
 public:
  explicit Overview(const Controls& controls);

  /// What is wrong anywhere, and the figures of the listeners and pools that the query asks for: those whose
  /// names hold `filter`, or one `pool`.
  boost::json::object view(std::string_view query) const;

 private:
  using SeriesByName = std::map<std::string, Series, std::less<>>;

  void sample();

  const Controls& controls_;
  const net::Time start_ = net::now();
  Tick tick_ = 0;
  SeriesByName listeners_;
  SeriesByName pools_;
  net::Timer timer_{[this] { sample(); }};
};

}  // namespace ringway::admin
