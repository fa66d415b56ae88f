// A head or trailers as nghttp2 takes them. It copies the fields, and lowers the case of their names.
#pragma once

#include <array>
#include <vector>

#include <nghttp2/nghttp2.h>

#include "http/head.hpp"

namespace ringway::http {

/// What a field counts for against a limit on a head (RFC 9113, section 6.5.2).
constexpr std::size_t weight_of_field(std::string_view name, std::string_view value) {
  return name.size() + value.size() + 32;
}

/// Points into what it was made from. A thread's lists share their storage, so only the newest is valid.
class FieldList {
 public:
  /// A request has a scheme, and a response has none.
  explicit FieldList(const Head& head, std::string_view scheme = {});
  explicit FieldList(const Fields& trailers);
  FieldList(const FieldList&) = delete;
  FieldList& operator=(const FieldList&) = delete;

  const nghttp2_nv* data() const { return list_.data(); }
  std::size_t size() const { return list_.size(); }
  std::size_t weight() const { return weight_; }

 private:
  void add(std::string_view name, std::string_view value);
  void add_number(std::string_view name, std::uint64_t number);
  void add_all(const Fields& fields);

  std::vector<nghttp2_nv>& list_;
  std::size_t weight_ = 0;
  std::array<char, 40> digits_{};
  char* free_ = digits_.data();
};

}  // namespace ringway::http
