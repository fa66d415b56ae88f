// The users in an htpasswd file, or in the configuration itself.
#pragma once

#include <map>
#include <string>

#include "config/stages.hpp"

namespace ringway::proxy {

class UserFile {
 public:
  /// Throws Invalid.
  explicit UserFile(const config::Auth& auth);

  /// Null if there is no such user.
  const std::string* hash_of(std::string_view user) const;
  /// What an unknown user's password is checked against, so that the time does not tell who exists.
  const std::string& decoy() const { return decoy_; }

 private:
  void read(const File& file);
  void add(std::string_view user, const std::string& hash);

  std::map<std::string, std::string, std::less<>> hashes_;
  std::string decoy_ = "*";
};

}  // namespace ringway::proxy
