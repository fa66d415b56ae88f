// What an importer has to say about the original's lines.
#pragma once

#include <compare>
#include <cstdint>
#include <set>
#include <string>
#include <vector>

namespace ringway::import {

/// A line of the original, counted from 1. Line 0 is the whole file.
struct Place {
  std::string file = {};
  std::size_t line = 0;

  /// FILE:LINE
  std::string text() const;

  auto operator<=>(const Place&) const = default;
};

/// For a file that its own program would refuse, or one past a limit. Throws Invalid.
[[noreturn]] void reject(const Place& place, const std::string& why);

/// Each finding counts once, however many routes inherit its line.
class Findings {
 public:
  /// Dropped, and every request is still served as before.
  void harmless(const Place& place, std::string what) { add(place, Kind::harmless, std::move(what)); }
  /// Translated, with something that the operator should know.
  void note(const Place& place, std::string what) { add(place, Kind::note, std::move(what)); }
  /// Ringway would behave differently. The caller must also make the draft refuse what the line governs.
  void untranslated(const Place& place, std::string what) { add(place, Kind::untranslated, std::move(what)); }

  std::size_t untranslated_count() const;
  /// By file and line, each one line of text.
  std::vector<std::string> lines() const;

 private:
  enum class Kind : std::uint8_t { untranslated, note, harmless };
  struct Finding {
    Place place;
    Kind kind;
    std::string what;

    auto operator<=>(const Finding&) const = default;
  };

  void add(const Place& place, Kind kind, std::string what) { all_.insert({place, kind, std::move(what)}); }

  std::set<Finding> all_;
};

}  // namespace ringway::import
