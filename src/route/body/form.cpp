#include <utility>

#include "base/text.hpp"
#include "http/url.hpp"
#include "route/body/scanner.hpp"

namespace ringway::route {
namespace {

class UrlEncodedScanner final : public Scanner {
 public:
  explicit UrlEncodedScanner(std::string_view name) : name_(name) {}

  void feed(std::string_view bytes) override {
    while (!is_done() && !bytes.empty()) {
      const bool ends = text::is_one_of('&', bytes);
      const std::string_view part = text::take_until(bytes, '&');
      if (!skipping_) field_ += part;
      // Another field's value need not be kept.
      if (!skipping_ && field_.size() > longest_name() && !is_wanted()) skipping_ = true;
      if (ends) end_field();
    }
  }

  void end() override {
    end_field();
    if (!is_done()) conclude();
  }

 private:
  std::size_t longest_name() const { return 3 * name_.size(); }

  bool is_wanted() const {
    std::string_view start = std::string_view(field_).substr(0, longest_name() + 1);
    return http::decoded(text::take_until(start, '='), true) == name_;
  }

  void end_field() {
    if (!skipping_ && is_wanted()) {
      std::string_view value = field_;
      text::take_until(value, '=');
      return conclude(http::decoded(value, true));
    }
    field_.clear();
    skipping_ = false;
  }

  std::string name_;
  std::string field_;
  bool skipping_ = false;
};

// The value of `name=` among the parameters after a field's first semicolon.
std::optional<std::string_view> parameter_of(std::string_view field, std::string_view name) {
  for (text::take_until(field, ';'); !field.empty();) {
    const std::string_view found = text::trim(text::take_until(field, '='));
    const bool quoted = field.starts_with('"');
    if (quoted) field.remove_prefix(1);
    const std::string_view value = text::take_until(field, quoted ? '"' : ';');
    if (quoted) text::take_until(field, ';');
    if (text::iequals(found, name)) return quoted ? value : text::trim(value);
  }
  return std::nullopt;
}

// RFC 7578.
class MultipartScanner final : public Scanner {
 public:
  MultipartScanner(std::string_view name, std::string_view boundary)
      : name_(name), delimiter_("\r\n--" + std::string(boundary)) {}

  void feed(std::string_view bytes) override {
    held_ += bytes;
    while (!is_done() && step()) continue;
    // Of what is skipped, only the possible start of a delimiter is kept.
    if (place_ == Place::other_value) start_ = searched_;
    held_.erase(0, start_);
    searched_ -= std::exchange(start_, 0);
  }

  void end() override { conclude(); }

 private:
  enum class Place : std::uint8_t { other_value, head, wanted_value };

  // Returns whether it reached the end of a head or of a value.
  bool step() {
    const std::string_view mark = place_ == Place::head ? std::string_view("\r\n\r\n") : delimiter_;
    const std::size_t end = held_.find(mark, searched_);
    if (end == std::string::npos) {
      searched_ = std::max(searched_, held_.size() - std::min(held_.size(), mark.size()));
      return false;
    }
    const std::string_view part = std::string_view(held_).substr(start_, end - start_);
    start_ = searched_ = end + mark.size();
    if (place_ == Place::wanted_value) conclude(std::string(part));
    if (place_ == Place::head && part.starts_with("--")) conclude();
    place_ = place_ != Place::head ? Place::head : is_wanted(part) ? Place::wanted_value : Place::other_value;
    return true;
  }

  bool is_wanted(std::string_view head) const {
    while (!head.empty()) {
      std::string_view line = text::take_until(head, '\n');
      if (line.ends_with('\r')) line.remove_suffix(1);
      if (text::istarts_with(line, "Content-Disposition:")) return parameter_of(line, "name") == name_;
    }
    return false;
  }

  std::string name_;
  std::string delimiter_;
  std::string held_ = "\r\n";  // the first delimiter needs no line before it
  std::size_t start_ = 0;      // of the head or value, in held_
  std::size_t searched_ = 0;
  Place place_ = Place::other_value;
};

}  // namespace

std::unique_ptr<Scanner> scan_form(std::string_view name, std::string_view content_type) {
  constexpr std::size_t longest_boundary = 256;
  const std::string_view type = text::trim(content_type.substr(0, content_type.find(';')));
  if (type.empty() || text::iequals(type, "application/x-www-form-urlencoded"))
    return std::make_unique<UrlEncodedScanner>(name);
  const std::string_view boundary = parameter_of(content_type, "boundary").value_or("");
  if (!text::iequals(type, "multipart/form-data") || boundary.empty() || boundary.size() > longest_boundary)
    return nullptr;
  return std::make_unique<MultipartScanner>(name, boundary);
}

}  // namespace ringway::route
