// Text that HAProxy works out from a request, as one of Ringway's values.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "import/yaml.hpp"

namespace ringway::import::haproxy {

class Text {
 public:
  Text() = default;
  static Text literal(std::string text);
  /// A source such as `path`. In the result of a case, it may be the number of a group.
  static Text source(std::string name);
  /// A value in the form of a mapping.
  static Text computed(Yaml value);

  /// Unsupported once it has grown too long.
  Text& operator+=(const Text& more);
  friend Text operator+(Text start, const Text& more) { return start += more; }

  std::optional<std::string> constant() const;
  /// Empty unless it is just a source.
  std::string only_source() const;
  /// Whether it has literal text or a source that every request has.
  bool is_never_empty() const;

  /// For a header, a rewrite or a location, where a plain string is literal text.
  Yaml as_value() const;
  /// For a key or for `of`, where a plain string is a source.
  Yaml as_subject() const;
  /// For `then`, where a plain string is a template.
  Yaml as_result() const;

  /// `result` if `pattern` matches this, with its groups, and else `otherwise`.
  Text where(const std::string& pattern, const Text& result, const Text& otherwise) const;
  /// The first group of `pattern`, or nothing.
  Text cut(const std::string& pattern) const;

  bool operator==(const Text&) const = default;

 private:
  enum class Kind : std::uint8_t { literal, source, computed };
  struct Part {
    Kind kind;
    std::string text;  // of a computed part, its value on one line
    std::shared_ptr<const Yaml> value = {};

    bool operator==(const Part& other) const { return kind == other.kind && text == other.text; }
  };

  explicit Text(Part part) : parts_{std::move(part)} {}

  std::vector<Part> parts_;
};

}  // namespace ringway::import::haproxy
