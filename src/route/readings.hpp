// The paths that backends may take one path for. Servers differ in which escapes they decode before they
// look for slashes, in whether a backslash is a slash, and in whether ";parameters" count.
#pragma once

#include <span>
#include <string>
#include <string_view>

namespace ringway::route {

struct Reading {
  std::string path;
  bool decodes_punctuation = false;  // such as %40, which leaves the segments as they are
};

/// Whether it may have dot segments, or more readings than one.
bool may_be_misread(std::string_view normal_path);

/// The path itself, then each other reading once. Valid until this thread's next call.
std::span<const Reading> readings_of(std::string_view normal_path);

/// Whether any reading of the target's path has one.
bool has_dot_segment(std::string_view target);

}  // namespace ringway::route
