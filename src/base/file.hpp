// Files that a configuration names, and the error that says what is wrong with them or with it.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

namespace ringway {

/// A file that the configuration names, and where it does so, for errors found on opening it.
struct File {
  std::string path;
  std::string origin = {};
};

/// Everything that is wrong with a configuration, each as FILE:LINE:COLUMN and a message.
class Invalid : public std::runtime_error {
 public:
  explicit Invalid(std::vector<std::string> errors);

  const std::vector<std::string>& errors() const { return errors_; }

 private:
  std::vector<std::string> errors_;
};

}  // namespace ringway
