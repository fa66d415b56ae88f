// Splits what a Redis client sends into commands, and those into words.
#pragma once

#include "kv/dialect.hpp"

namespace ringway::kv::redis {

class CommandReader {
 public:
  enum class Status : std::uint8_t {
    incomplete,
    complete,  // it may have no words
    large,     // it has been read up to the word that takes it over the limit
    malformed,
  };

  struct Result {
    Status status = Status::incomplete;
    std::size_t size = 0;         // of the input that it uses
    std::string_view bytes = {};  // as RESP, also for an inline command; or what is wrong with it
    std::size_t word_count = 0;
  };

  /// Leaves the words, which lie within the result's bytes, in `scratch`. It remembers how far it got in an
  /// incomplete command, so the work is linear however that arrives.
  Result read(std::string_view input, std::size_t most_size, Scratch& scratch);

  /// After `large`: the rest of that command is to be taken with pass().
  void begin_passing() { passing_ = true; }
  bool is_passing() const { return passing_; }
  /// Takes all that has come of it. `complete` is its last piece.
  Result pass(std::string_view input);
  /// Of a large command, as far as its words have announced.
  std::size_t known_size() const { return known_size_; }

 private:
  Result read_array(std::string_view input, std::size_t most_size, std::vector<std::string_view>& words);
  Result read_inline(std::string_view input, std::size_t most_size, Scratch& scratch);

  std::size_t resume_at_ = 0;
  std::size_t words_left_ = 0;  // whose headers have not been taken
  std::size_t data_left_ = 0;
  std::size_t known_size_ = 0;
  bool passing_ = false;
};

}  // namespace ringway::kv::redis
