// Text taken from a request: a key, a header's value, a new target or a redirect's location.
// It is data, not a language: sources, of which the first present wins, a pattern, and a template.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "expr/template.hpp"

namespace ringway::expr {

/// A stretch of a value's text and where it came from, which decides how a URL must escape it.
struct Piece {
  enum class Origin : std::uint8_t {
    configuration,
    text,
    decoded_path,
    nginx_uri,  // decoded too, and escaped again only as far as nginx does
    // These are percent-encoded already.
    uri,
    path,
    query,
    query_suffix,
    parameter,
  };

  Origin origin;
  std::size_t start;
  std::size_t size;
  bool verbatim = false;
};
using Pieces = std::vector<Piece>;

struct Cases;

struct Value {
  std::vector<Joined> from = {};
  std::optional<Pattern> regex = {};    // only with `from`
  std::optional<Template> format = {};  // of the match, or without `from` the whole value
  bool lower = false;
  bool verbatim = false;  // in a URL, a client's text keeps its slashes, ampersands and question marks
  std::shared_ptr<const Cases> cases = {};  // in place of `from`, `regex` and `format`

  static Value of(Joined sources) { return {.from = {std::move(sources)}}; }
  static Value literal(std::string text);

  /// Appends its text, and describes that in `pieces`. If it is missing, it adds nothing and returns false.
  bool append(std::string& out, const Subject& subject, Pieces* pieces = nullptr) const;

  /// Its text, if that is the same for every request.
  std::optional<std::string_view> constant() const;
  /// The source, if it is one source and no more, apart from `lower`.
  const Source* only_source() const;
  std::vector<Source> sources() const;
  bool uses(Source::Kind kind) const;
  /// For messages.
  std::string text() const;

  bool operator==(const Value& other) const;
};

}  // namespace ringway::expr
