// Reads the API's objects without trusting their shape: what is absent, null or of another type is empty.
#pragma once

#include <optional>
#include <span>
#include <string_view>

#include <boost/json/value.hpp>

namespace ringway::upstream {

class JsonFields {
 public:
  JsonFields(const boost::json::value& value) : value_(&value) {}

  JsonFields operator[](std::string_view key) const {
    const auto* object = value_ != nullptr ? value_->if_object() : nullptr;
    const auto* found = object != nullptr ? object->if_contains(key) : nullptr;
    return found != nullptr ? JsonFields(*found) : JsonFields();
  }

  std::string_view text() const {
    return value_ != nullptr && value_->is_string() ? std::string_view(value_->get_string()) : "";
  }
  std::int64_t number() const { return value_ != nullptr && value_->is_int64() ? value_->get_int64() : 0; }
  std::optional<bool> flag() const {
    return value_ != nullptr && value_->is_bool() ? std::optional(value_->get_bool()) : std::nullopt;
  }
  std::span<const boost::json::value> items() const {
    if (value_ == nullptr || !value_->is_array()) return {};
    return {value_->get_array().data(), value_->get_array().size()};
  }

 private:
  JsonFields() = default;

  const boost::json::value* value_ = nullptr;
};

}  // namespace ringway::upstream
