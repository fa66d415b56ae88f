// What a request brings to the choice of a backend.
#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "ringway/placement.hpp"

namespace ringway::upstream {

struct BackendStats;

enum class Access : std::uint8_t { read, write };

struct Key {
  std::string_view text = {};  // empty: there is none
  KeyKind kind = KeyKind::text;
  bool secret = false;
  std::uint64_t pin = 0;  // the token of the backend that a pinned cookie names
  // The rest is for pools with `moves`.
  Access access = Access::read;
  std::uint32_t only = 0;      // the id of the one backend that may serve, for a request to a former owner
  std::uint64_t resource = 0;  // which of the things under the key it concerns: a hash of the path
};

/// A pin that holds a request to whoever owns its key. No backend has this token.
inline constexpr std::uint64_t pin_to_owner = 2;

/// Stands for a backend in cookies that clients keep, so it must never change.
std::uint64_t pin_token(std::string_view backend);

/// The backends that a request has been to.
class Tried {
 public:
  void add(const BackendStats& backend) { backends_[size_++] = &backend; }
  bool contains(const BackendStats& backend) const {
    return std::ranges::count(std::span(backends_).first(size_), &backend) > 0;
  }
  std::size_t size() const { return size_; }

 private:
  std::array<const BackendStats*, 16> backends_{};  // the limit of retry.attempts
  std::size_t size_ = 0;
};

}  // namespace ringway::upstream
