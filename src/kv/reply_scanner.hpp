// Finds where each reply of a backend ends. It keeps no bytes, so a reply may be of any size.
#pragma once

#include <cstdint>
#include <string_view>

#include "kv/wire.hpp"

namespace ringway::kv {

/// What a backend will send for one of a client's commands.
struct Expected {
  /// Replies that come first and are not the client's, as those to the parts of a transaction.
  std::uint32_t skipped = 0;
  /// A quiet meta command may have no reply, so an `mn` follows it, whose `MN` marks the end.
  bool fenced = false;
};

class ReplyScanner {
 public:
  enum class Status : std::uint8_t { partial, complete, error_reply, malformed };

  struct Piece {
    Status status = Status::partial;
    std::size_t size = 0;  // 0 if more must come first
    bool hidden = false;   // from the client

    bool is_last() const { return status == Status::complete || status == Status::error_reply; }
  };

  explicit ReplyScanner(Wire wire) : wire_(wire) {}

  /// Takes as much of one reply as `bytes` begin with, and counts down `expected`.
  Piece scan(std::string_view bytes, Expected& expected);
  Piece scan(std::string_view bytes) {
    Expected one;
    return scan(bytes, one);
  }

 private:
  Piece scan_resp(std::string_view bytes);
  Piece scan_memcached(std::string_view bytes);
  /// Returns false if the data does not end as it should.
  bool skip_data(std::string_view bytes, std::size_t& at);
  Piece end_at(std::size_t size);

  Wire wire_;
  bool begun_ = false;
  bool is_error_ = false;
  bool in_line_ = false;
  std::uint64_t items_left_ = 0;  // whose start has not come; counting them needs no stack for nesting
  std::uint64_t data_left_ = 0;   // with its line end
};

}  // namespace ringway::kv
