// Text and conditions as far as they are known before a request comes: what nginx's variables stand for.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace ringway::import::nginx {

struct Test {
  enum class Kind : std::uint8_t {
    always,
    is,
    is_in_any_case,
    starts_with,
    regex,
    in_networks,
    split,
    names,  // of a server, with wildcards; only as the first condition on a host
  };

  Kind kind = Kind::always;
  std::vector<std::string> texts = {};  // of which any will do

  bool operator==(const Test&) const = default;
};

struct Piece;
struct Case;

/// Cheap to copy.
class Text {
 public:
  using Pieces = std::vector<std::shared_ptr<const Piece>>;

  Text() = default;
  Text(std::string literal);
  Text(const char* literal) : Text(std::string(literal)) {}
  /// One of Ringway's sources.
  static Text source(std::string name);
  /// Empty where the pattern does not match.
  static Text group(const Text& subject, const std::string& pattern, std::size_t number);
  /// The first case that holds, or else nothing.
  static Text choice(const Text& subject, const std::vector<Case>& cases);

  /// These and the two above throw std::length_error where a text grows past all reason.
  Text& operator+=(const Text& more);
  friend Text operator+(Text text, const Text& more) { return text += more; }
  bool operator==(const Text& other) const;

  const Pieces& pieces() const { return pieces_; }
  bool empty() const { return pieces_.empty(); }
  std::optional<std::string> constant() const;
  /// The source's name, if it is just that.
  std::string only_source() const;
  /// The literal text that it starts with.
  std::string head() const;
  /// Without this many bytes of its head.
  Text after(std::size_t count) const;
  /// The pieces from `first` up to `last`.
  Text slice(std::size_t first, std::size_t last = SIZE_MAX) const;
  bool mentions(const std::string& source_name) const;
  std::size_t weight() const;

 private:
  explicit Text(Piece piece);
  std::string id() const;
  std::size_t depth() const;

  Pieces pieces_;
};

struct Case {
  Test test;
  Text then;
};

struct Piece {
  enum class Kind : std::uint8_t { literal, source, group, choice };

  Kind kind;
  std::string text;  // itself, the source's name, or the pattern
  Text subject = {};
  std::size_t number = 0;
  std::vector<Case> cases = {};
  std::string id = {};  // the same for equal pieces
  std::size_t depth = 0;
};

/// That a text passes a test. Or, with `not_all`, that at least one of those conditions fails.
struct Condition {
  Text subject = {};
  Test test = {};
  std::vector<Condition> not_all = {};

  static Condition unless(std::vector<Condition> all) { return {.not_all = std::move(all)}; }
  /// Its outcome, if that is the same for every request.
  std::optional<bool> outcome() const;

  bool operator==(const Condition&) const = default;
};
using Conditions = std::vector<Condition>;

/// The literal text that every match of an anchored pattern starts with.
std::string anchored_start(std::string_view pattern);

}  // namespace ringway::import::nginx
