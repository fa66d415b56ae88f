// Looks for one source's text in a body that arrives in pieces. The result never depends on where they are
// cut.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace ringway::route {

class Scanner {
 public:
  virtual ~Scanner() = default;

  /// Only until it is done.
  virtual void feed(std::string_view bytes) = 0;
  /// The body has ended. Only if it is not done yet.
  virtual void end() = 0;

  bool is_done() const { return done_; }
  const std::optional<std::string>& found() const { return found_; }
  void conclude(std::optional<std::string> found = {}) {
    done_ = true;
    found_ = std::move(found);
  }

 private:
  bool done_ = false;
  std::optional<std::string> found_;
};

/// The string, number or boolean at an RFC 6901 pointer.
std::unique_ptr<Scanner> scan_json(std::string_view pointer);

/// A digest of the model and of the conversation's start. Of a completion's prompt, `prefix` bytes count.
std::unique_ptr<Scanner> scan_prompt(std::size_t prefix);

/// The first field of this name, in a URL-encoded or multipart form. Null for any other type.
std::unique_ptr<Scanner> scan_form(std::string_view name, std::string_view content_type);

}  // namespace ringway::route
