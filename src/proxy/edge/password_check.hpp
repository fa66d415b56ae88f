// Checks passwords on threads of their own, and remembers the right ones. Clients take turns, and so do the
// users that one client tries, so whoever guesses waits only behind their own guesses.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <string>

#include "base/address.hpp"
#include "net/loop/loop.hpp"

namespace ringway::proxy {

/// A keyed digest that stands for a user, a password and a hash, so that no right password need be kept.
using Proof = std::array<unsigned char, 32>;

/// `credentials` are USER:PASSWORD.
Proof proof_of(std::string_view credentials, std::string_view hash);

/// Whether this worker has seen them pass. It takes no lock.
bool is_proven(const Proof& proof);

class PasswordCheck {
 public:
  enum class Result : std::uint8_t { right, wrong, too_many };

  struct Question {
    Ip client;
    std::string user;
    bool user_exists;
    std::string password;
    std::string hash;
    Proof proof;
  };

  /// `wake` runs on this thread when there is a result, unless there is one at once.
  PasswordCheck(Question question, net::Task& wake);
  PasswordCheck(const PasswordCheck&) = delete;
  ~PasswordCheck();

  std::optional<Result> result() const;

  struct Waiter;

 private:
  std::shared_ptr<Waiter> waiter_;
};

}  // namespace ringway::proxy
