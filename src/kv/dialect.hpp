// One client's side of a protocol. It reads commands, answers those that need no backend, and turns the
// others into orders that mean the same for Redis and for memcached.
#pragma once

#include <array>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "base/time.hpp"
#include "kv/join.hpp"
#include "kv/limits.hpp"
#include "kv/reply_scanner.hpp"

namespace ringway::kv {

using Words = std::span<const std::string_view>;

/// Its views last until the input changes, or any dialect on this thread reads again.
struct Order {
  enum class Action : std::uint8_t {
    wait,       // for more input
    skip,       // input that asks for nothing
    answer,     // with `bytes`, which may be empty
    refuse,     // likewise, with an error
    forward,    // to the backend of the keys, or to any if there are none
    broadcast,  // to every backend
    pass,       // more of the command that was forwarded unfinished
  };
  enum class Ending : std::uint8_t { none, quit, bad_command };

  Action action = Action::wait;
  std::size_t size = 0;                        // of the input that it uses
  std::array<std::string_view, 3> bytes = {};  // one after another
  Words keys = {};
  std::string_view name = {};
  Join join = Join::none;
  std::uint32_t most_keys = UINT32_MAX;  // in one part
  Expected expected = {};
  bool silent = false;      // the client wants no reply, not even an error
  bool unfinished = false;  // the rest is still to come from the client
  bool wrong_password = false;
  Ending ending = Ending::none;
  std::optional<Duration> blocks_for = {};  // zero is without end

  std::size_t sent_size() const { return bytes[0].size() + bytes[1].size() + bytes[2].size(); }
};

struct Terms {
  Login login = {};
  std::size_t command_size = most_redis_word_size;
};

class Dialect {
 public:
  /// The terms must outlast it, and may change between commands.
  static std::unique_ptr<Dialect> for_redis(const Terms& terms);
  static std::unique_ptr<Dialect> for_memcached(const Terms& terms);

  virtual ~Dialect() = default;

  /// After `wait`, the next input must begin with this one. So must it after an order for backends that has
  /// to be put off, which is then given again. A `pass` cannot be put off.
  virtual Order read(std::string_view input) = 0;
  /// The last order for backends has been sent, or has failed.
  virtual void accept() = 0;

  /// The command for some of the last order's keys, given by their places.
  virtual void append_part(std::string& out, std::span<const std::uint32_t> keys) const = 0;

  virtual Wire wire() const = 0;
  virtual bool is_signed_in() const = 0;
  /// Inside a transaction, or a command that is passed on as it arrives.
  virtual bool is_midway() const = 0;
};

/// Memory that all of a thread's clients share, so that an idle one holds none and a command allocates none.
struct Scratch {
  std::vector<std::string_view> words;
  std::vector<std::string_view> keys;
  std::string command;
  std::string text;

  static Scratch& get() {
    thread_local Scratch scratch;
    return scratch;
  }

  /// Also gives back what a huge command took.
  void clear() {
    constexpr std::size_t most_kept = std::size_t{64} * 1024;
    if ((words.capacity() | keys.capacity() | command.capacity() | text.capacity()) > 2 * most_kept)
      std::exchange(*this, {});
    words.clear();
    keys.clear();
    command.clear();
    text.clear();
  }
};

}  // namespace ringway::kv
