#include "proxy/edge/user_file.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "config/discovery/side_file.hpp"
#include "proxy/edge/password_hash.hpp"

namespace ringway::proxy {

UserFile::UserFile(const config::Auth& auth) {
  if (auth.basic) read(*auth.basic);
  for (const auto& [user, hash] : auth.users) {
    try {
      add(user, hash);
    } catch (const std::invalid_argument& error) {
      throw Invalid({fmt::format("{}: {}: {}", auth.origin, user, error.what())});
    }
  }
}

// As in Apache, a user's first line counts, and a further colon starts a comment.
void UserFile::read(const File& file) {
  std::string content;
  try {
    content = config::read_side_file(file.path);
  } catch (const Invalid& error) {
    throw Invalid({fmt::format("{}: {}", file.origin, error.what())});
  }
  std::string_view rest = content;
  for (std::size_t number = 1; !rest.empty(); ++number) {
    std::string_view line = text::trim(text::take_until(rest, '\n'));
    if (line.empty() || line.starts_with('#')) continue;
    try {
      const std::string_view user = text::take_until(line, ':');
      add(user, std::string(text::trim(text::take_until(line, ':'))));
    } catch (const std::invalid_argument& error) {
      // The line itself may hold a password.
      throw Invalid({fmt::format("{}: {}:{}: {}", file.origin, file.path, number, error.what())});
    }
  }
}

void UserFile::add(std::string_view user, const std::string& hash) {
  if (user.empty() || hash.empty() || std::ranges::any_of(user, text::is_control))
    throw std::invalid_argument("expected USER:HASH, as htpasswd writes it");
  check_password_hash(hash);
  if (!decoy_.starts_with("$2") && !text::is_one_of(hash.front(), "*!")) decoy_ = hash;
  hashes_.emplace(user, hash);
}

const std::string* UserFile::hash_of(std::string_view user) const {
  const auto found = hashes_.find(user);
  return found != hashes_.end() ? &found->second : nullptr;
}

}  // namespace ringway::proxy
