#include "import/files.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>
#include <span>

#include <fmt/core.h>
#include <fnmatch.h>
#include <glob.h>

#include "base/file.hpp"
#include "base/text.hpp"
#include "config/load.hpp"
#include "expr/pattern.hpp"

namespace ringway::import {
namespace {

namespace fs = std::filesystem;

// A file counts each time that it is included.
constexpr std::size_t max_accesses = 100'000;
constexpr std::size_t max_total_size = std::size_t{64} << 20;
constexpr std::size_t max_include_depth = 32;

std::string text_of(std::string bytes) {
  std::string text = text::decode(std::move(bytes));
  std::erase(text, '\r');
  return text;
}

std::string read_from_disk(const std::string& path, const Place& from) {
  if (from.file.empty()) return config::load_text(path == "-" ? "/dev/stdin" : path);
  // Opening a pipe or a device could wait for ever.
  std::error_code ignored;
  if (fs::is_other(path, ignored) && path != "/dev/null") reject(from, path + " is not a regular file");
  try {
    return config::load_text(path);
  } catch (const Invalid& error) {
    reject(from, error.what());
  }
}

}  // namespace

void Files::count_access(const Place& from) {
  if (++accesses_ > max_accesses) reject(from, "this is past the limit of 100,000 included files");
}

std::string Files::read(const std::string& path, const Place& from) {
  count_access(from);
  if (held_ && !held_->contains(path)) reject(from.file.empty() ? Place{path} : from, "there is no " + path);
  std::string text = held_ ? text_of(held_->at(path)) : read_from_disk(path, from);
  bytes_ += text.size();
  if (bytes_ > max_total_size) reject(from, "with this, the files are over the limit of 64 MiB in all");
  return text;
}

bool Files::exists(const std::string& path) const {
  std::error_code ignored;
  return held_ ? held_->contains(path) : fs::exists(path, ignored);
}

bool Files::is_folder(const std::string& path) const {
  std::error_code ignored;
  return !held_ && fs::is_directory(path, ignored);
}

std::vector<std::string> Files::matching(const std::string& pattern, const Place& from) {
  count_access(from);
  std::vector<std::string> found;
  if (held_) {
    for (const auto& file : *held_) {
      if (fnmatch(pattern.c_str(), file.first.c_str(), FNM_PATHNAME | FNM_PERIOD) == 0)
        found.push_back(file.first);
    }
    return found;
  }
  glob_t names{};
  const auto is_fatal = [](const char*, int error) { return error == ENOENT || error == ENOTDIR ? 0 : 1; };
  const int result = glob(pattern.c_str(), 0, is_fatal, &names);
  if (result == 0) {
    for (const char* name : std::span(names.gl_pathv, names.gl_pathc)) found.emplace_back(name);
  }
  globfree(&names);
  if (result != 0 && result != GLOB_NOMATCH) reject(from, "cannot read a folder of " + pattern);
  return found;
}

Files::Inclusion::Inclusion(Files& files, const std::string& path, const Place& from) : files_(files) {
  std::error_code failed;
  std::string identity = files.held_ ? path : fs::canonical(path, failed).string();
  if (failed) identity = path;
  if (std::ranges::count(files.including_, identity) > 0)
    reject(from, fmt::format("include loop: {} includes itself", path));
  if (files.including_.size() == max_include_depth)
    reject(from, fmt::format("includes are nested past the limit of {} levels", max_include_depth));
  files.including_.push_back(std::move(identity));
}

void reject_template(std::string_view text, const Place& start) {
  static const expr::Pattern markup(R"(^[^#]*?(\{\{[-~]?\s*[.$A-Za-z_/][^{}]*(?:\}\}|$))"
                                    R"(|\{%[-+]?\s*(?:if|for|set|macro|include|import|from|block|raw)\b.*)"
                                    R"(|<%[-=]?\s.*%>|<%=.*%>))");
  for (Place place = start; !text.empty(); ++place.line) {
    std::array<std::string_view, 2> groups;
    const std::string_view line = text::take_until(text, '\n');
    if (line.find_first_of("{<") != std::string_view::npos && markup.search(line, groups))
      reject(place, fmt::format("this is a template that has not been rendered: it has {}; render it first",
                                groups[1]));
  }
}

std::string absolute_from(const std::string& folder, const std::string& path) {
  return fs::absolute(fs::path(folder.empty() ? "." : folder) / path).lexically_normal();
}

}  // namespace ringway::import
