#include "http/h2/field_list.hpp"

#include <charconv>

#include "base/text.hpp"

namespace ringway::http {
namespace {

std::vector<nghttp2_nv>& empty_list() {
  thread_local std::vector<nghttp2_nv> shared;
  shared.clear();
  return shared;
}

}  // namespace

FieldList::FieldList(const Head& head, std::string_view scheme) : list_(empty_list()) {
  const bool is_request = !scheme.empty();
  if (is_request) {
    add(":method", head.method);
    add(":scheme", scheme);
    add(":authority", head.fields.find(Name::host).value_or(""));
    add(":path", head.target);
    if (head.accepts_trailers) add("te", "trailers");
  } else {
    add_number(":status", static_cast<std::uint64_t>(head.status));
  }
  add_all(head.fields);
  if (head.length && (is_request || (head.status >= 200 && head.status != 204)))
    add_number("content-length", *head.length);
}

FieldList::FieldList(const Fields& trailers) : list_(empty_list()) {
  add_all(trailers);
}

void FieldList::add(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.data()));
  };
  list_.push_back({bytes(name), bytes(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE});
  weight_ += weight_of_field(name, value);
}

void FieldList::add_number(std::string_view name, std::uint64_t number) {
  char* start = free_;
  free_ = std::to_chars(start, digits_.end(), number).ptr;
  add(name, {start, free_});
}

// A value from the configuration may have blanks around it, for which some peers close the connection.
void FieldList::add_all(const Fields& fields) {
  for (std::size_t i = 0; i < fields.size(); ++i) {
    if (const Fields::Field field = fields[i]; field.id != Name::host)
      add(field.name, text::trim(field.value));
  }
}

}  // namespace ringway::http
