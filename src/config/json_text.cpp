#include "config/json_text.hpp"

#include <boost/json/serialize.hpp>
#include <fmt/core.h>

#include "base/text.hpp"

namespace ringway {
namespace {

namespace json = boost::json;

void write(std::string& out, const json::value& value, std::size_t indent);

void write(std::string& out, const json::key_value_pair& entry, std::size_t indent) {
  text::append_json(out, entry.key());
  out += ": ";
  write(out, entry.value(), indent);
}

template <class Items>
void write_items(std::string& out, const Items& items, std::size_t indent, bool one_line) {
  const std::string next_line = '\n' + std::string(indent + 2, ' ');
  for (const auto& item : items) {
    if (&item != items.begin()) out += one_line ? ", " : ",";
    if (!one_line) out += next_line;
    write(out, item, indent + 2);
  }
  if (!one_line) out += '\n' + std::string(indent, ' ');
}

void write(std::string& out, const json::value& value, std::size_t indent) {
  if (const auto* object = value.if_object()) {
    out += '{';
    write_items(out, *object, indent, object->empty());
    out += '}';
  } else if (const auto* array = value.if_array()) {
    out += '[';
    write_items(out, *array, indent, std::ranges::all_of(*array, &json::value::is_primitive));
    out += ']';
  } else if (const auto* string = value.if_string()) {
    text::append_json(out, *string);
  } else {
    out += value.is_double() ? fmt::format("{}", value.get_double()) : json::serialize(value);
  }
}

}  // namespace

std::string json_text(const json::value& value) {
  std::string out;
  write(out, value, 0);
  return out += '\n';
}

}  // namespace ringway
