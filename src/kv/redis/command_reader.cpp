#include "kv/redis/command_reader.hpp"

#include "kv/redis/resp.hpp"

namespace ringway::kv::redis {
namespace {

using Result = CommandReader::Result;
using Status = CommandReader::Status;

constexpr Result bad_length{Status::malformed, 0, "invalid bulk length"};
constexpr Result bad_ending{Status::malformed, 0, "a bulk string does not end with CRLF"};

Header read_word_header(std::string_view bytes) {
  if (bytes.empty()) return {};
  const Header header = read_header(bytes);
  const bool fits = bytes[0] == '$' && static_cast<std::uint64_t>(header.number) <= most_redis_word_size;
  return fits ? header : Header{.is_malformed = true};
}

bool is_space(char letter) {
  return text::is_one_of(letter, " \t\r\n\v\f");
}

// `rest` follows a backslash between double quotes, and is not empty.
char take_escape(std::string_view& rest) {
  if (rest.size() >= 3 && rest[0] == 'x') {
    if (const auto code = text::to_number<unsigned char>(rest.substr(1, 2), 16)) {
      rest.remove_prefix(3);
      return static_cast<char>(*code);
    }
  }
  const char letter = rest[0];
  rest.remove_prefix(1);
  const std::size_t named = std::string_view("nrtba").find(letter);
  return named == std::string_view::npos ? letter : "\n\r\t\b\a"[named];
}

// Returns false if its quotes are not closed, or more follows them.
bool take_word(std::string_view& rest, std::string& word) {
  char quote = 0;
  while (!rest.empty() && (quote != 0 || !is_space(rest[0]))) {
    const char letter = rest[0];
    rest.remove_prefix(1);
    if (quote == 0 && (letter == '"' || letter == '\'')) {
      quote = letter;
    } else if (quote != 0 && letter == quote) {
      return rest.empty() || is_space(rest[0]);
    } else if (letter == '\\' && !rest.empty() && (quote == '"' || (quote == '\'' && rest[0] == quote))) {
      word += take_escape(rest);
    } else {
      word += letter;
    }
  }
  return quote == 0;
}

}  // namespace

Result CommandReader::read(std::string_view input, std::size_t most_size, Scratch& scratch) {
  scratch.words.clear();
  return input.starts_with('*') ? read_array(input, most_size, scratch.words)
                                : read_inline(input, most_size, scratch);
}

Result CommandReader::read_array(std::string_view input, std::size_t most_size,
                                 std::vector<std::string_view>& words) {
  const Header head = read_header(input);
  if (head.is_malformed || head.number > std::int64_t{most_words})
    return {Status::malformed, 0, "invalid multibulk length"};
  if (head.size == 0) return {};
  const auto count = static_cast<std::size_t>(std::max<std::int64_t>(head.number, 0));
  const bool resumes = resume_at_ != 0;
  std::size_t at = resumes ? std::exchange(resume_at_, 0) : head.size;
  std::size_t left = resumes ? words_left_ : count;
  Status status = Status::complete;
  for (; left > 0; --left) {
    const Header header = read_word_header(input.substr(at));
    if (header.is_malformed) return bad_length;
    const auto size = static_cast<std::size_t>(header.number);
    const std::size_t end = at + header.size + size + 2;
    if (header.size > 0 && end > most_size) {
      status = Status::large;
      known_size_ = end;
      data_left_ = size + 2;
      words_left_ = left - 1;
      at += header.size;
      break;
    }
    if (header.size == 0 || end > input.size()) {
      resume_at_ = at;
      words_left_ = left;
      return {};
    }
    if (input[end - 2] != '\r' || input[end - 1] != '\n') return bad_ending;
    if (!resumes) words.emplace_back(input.data() + at + header.size, size);
    at = end;
  }
  // The words that came earlier have moved since.
  if (resumes) return read_array(input, most_size, words);
  return {status, at, input.substr(0, at), count};
}

Result CommandReader::read_inline(std::string_view input, std::size_t most_size, Scratch& scratch) {
  const std::string_view start = input.substr(0, std::min(most_size, most_redis_inline_size));
  const std::size_t end = start.find('\n', std::exchange(resume_at_, 0));
  if (end == std::string_view::npos) {
    if (start.size() < input.size()) return {Status::malformed, 0, "too big inline request"};
    resume_at_ = start.size();
    return {};
  }
  std::string& encoded = scratch.text;
  std::string& word = scratch.command;
  encoded.clear();
  std::int64_t count = 0;
  for (std::string_view rest = start.substr(0, end);; ++count) {
    while (!rest.empty() && is_space(rest[0])) rest.remove_prefix(1);
    word.clear();
    if (rest.empty()) break;
    if (!take_word(rest, word)) return {Status::malformed, 0, "unbalanced quotes in request"};
    append_bulk(encoded, word);
  }
  append_header(scratch.command, '*', count);
  scratch.command += encoded;
  encoded.clear();
  Result result = read_array(scratch.command, SIZE_MAX, scratch.words);
  result.size = end + 1;
  return result;
}

Result CommandReader::pass(std::string_view input) {
  std::size_t at = 0;
  while (at < input.size() && passing_) {
    if (data_left_ == 0) {
      const Header header = read_word_header(input.substr(at));
      if (header.is_malformed) return bad_length;
      if (header.size == 0) break;
      at += header.size;
      data_left_ = static_cast<std::size_t>(header.number) + 2;
      known_size_ += header.size + data_left_;
      --words_left_;
    } else if (data_left_ > 2) {
      const std::size_t taken = std::min(data_left_ - 2, input.size() - at);
      at += taken;
      data_left_ -= taken;
    } else if (input[at++] != (data_left_-- == 2 ? '\r' : '\n')) {
      return bad_ending;
    }
    passing_ = data_left_ > 0 || words_left_ > 0;
  }
  return {passing_ ? Status::incomplete : Status::complete, at, input.substr(0, at)};
}

}  // namespace ringway::kv::redis
