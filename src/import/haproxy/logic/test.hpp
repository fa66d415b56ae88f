// One question about a text, as an ACL asks it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "import/haproxy/logic/text.hpp"

namespace ringway::import::haproxy {

struct Test {
  enum class Method : std::uint8_t {
    exact,
    prefix,
    suffix,
    part,
    directory,
    domain,
    regex,
    network,
    present
  };

  Text subject;
  Method method = Method::exact;
  std::vector<std::string> patterns = {};  // one must match
  bool ignore_case = false;
  bool of_any_item = false;  // the subject is a header, and any item of any of its lines may match

  /// The same question as one pattern. Not for networks.
  std::string regex() const;
  /// For a value that stands among others: `inside` matches one of its characters, and the anchors are left
  /// to the caller.
  std::string regex_of_whole(const std::string& inside) const;
  bool holds(const std::string& text) const;
  /// What this one must give for a request that passes `known`, if that is certain.
  std::optional<bool> given(const Test& known) const;

  bool operator==(const Test&) const = default;
};

}  // namespace ringway::import::haproxy
