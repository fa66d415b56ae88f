// Collects errors and warnings, so that a user sees all of them at once.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace ringway::config {

/// A place in the file, counted from 0.
struct Mark {
  int line = 0;
  int column = 0;
};

class Report {
 public:
  /// `source` must outlive the report.
  Report(std::string path, std::string_view source);

  void error(Mark mark, std::string message);
  void warn(Mark mark, std::string_view message);

  std::size_t error_count() const { return error_count_; }
  /// Whether further errors are only counted.
  bool is_full() const;
  const std::vector<std::string>& warnings() const { return warnings_; }
  /// Throws Invalid if there was an error.
  void throw_errors();

  /// FILE:LINE:COLUMN
  std::string place(Mark mark) const;
  std::string_view line(int number) const;
  /// A relative path starts at the configuration's folder.
  std::string resolve(std::string_view path) const;

  /// Told the path of each file that is loaded with the configuration, before it is read.
  std::function<void(const std::string&)> on_file;

 private:
  struct Entry {
    Mark mark;
    std::string message;
  };

  std::string excerpt(Mark mark) const;

  std::string path_;
  std::vector<std::string_view> lines_;
  std::vector<Entry> errors_;
  std::size_t error_count_ = 0;
  std::vector<std::string> warnings_;
};

}  // namespace ringway::config
