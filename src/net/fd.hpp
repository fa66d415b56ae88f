// A file descriptor that closes itself.
#pragma once

#include <cerrno>
#include <string>
#include <system_error>
#include <utility>

#include <unistd.h>

namespace ringway::net {

class Fd {
 public:
  Fd() = default;
  explicit Fd(int number) : number_(number) {}
  Fd(Fd&& other) noexcept : number_(other.release()) {}
  Fd& operator=(Fd&& other) noexcept {
    Fd previous(std::exchange(number_, other.release()));
    return *this;
  }
  ~Fd() {
    if (number_ >= 0) ::close(number_);
  }

  int get() const { return number_; }
  int release() { return std::exchange(number_, -1); }
  explicit operator bool() const { return number_ >= 0; }

 private:
  int number_ = -1;
};

inline std::error_code system_error(int number = errno) {
  return {number, std::generic_category()};
}

/// For start-up and reloads: throws what errno holds if `result` is negative.
inline int check(int result, const std::string& doing) {
  if (result < 0) throw std::system_error(system_error(), doing);
  return result;
}

/// What connecting fails with when no local port is free, over TCP and over UDP.
inline constexpr std::errc out_of_ports = std::errc::address_not_available;

/// Whether the fault is this host's, so that no backend should be blamed for it.
inline bool is_local_shortage(std::error_code error) {
  using std::errc;
  return error == errc::too_many_files_open || error == errc::too_many_files_open_in_system ||
         error == errc::no_buffer_space || error == errc::not_enough_memory || error == out_of_ports;
}

}  // namespace ringway::net
