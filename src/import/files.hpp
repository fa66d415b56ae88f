// The original's files. All that an importer reads comes through here, within limits.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "import/findings.hpp"

namespace ringway::import {

class Files {
 public:
  /// The disk.
  Files() = default;
  /// Only these, by path: for a dump such as that of `nginx -T`, and for tests.
  explicit Files(std::map<std::string, std::string> held) : held_(std::move(held)) {}

  /// As UTF-8 with Unix line ends. `from` is the line that names the file; the user's own has none, and may
  /// be a pipe, or - for standard input. Throws Invalid.
  std::string read(const std::string& path, const Place& from = {});

  bool exists(const std::string& path) const;
  bool is_folder(const std::string& path) const;
  /// The files that a shell pattern names, sorted.
  std::vector<std::string> matching(const std::string& pattern, const Place& from);

  /// Lives while a file is being included. Throws Invalid on a loop, or past the limit of depth.
  class Inclusion {
   public:
    Inclusion(Files& files, const std::string& path, const Place& from);
    Inclusion(const Inclusion&) = delete;
    ~Inclusion() { files_.including_.pop_back(); }

   private:
    Files& files_;
  };

 private:
  void count_access(const Place& from);

  std::optional<std::map<std::string, std::string>> held_;
  std::vector<std::string> including_;
  std::size_t accesses_ = 0;
  std::size_t bytes_ = 0;
};

/// Throws Invalid if Jinja, Go, Helm or ERB markup stands outside the # comments of `text`.
void reject_template(std::string_view text, const Place& start);

/// `path` as the original's folder sees it, made absolute so that it holds wherever the YAML is kept.
std::string absolute_from(const std::string& folder, const std::string& path);

}  // namespace ringway::import
