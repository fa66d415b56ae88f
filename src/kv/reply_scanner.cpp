#include "kv/reply_scanner.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "kv/limits.hpp"
#include "kv/redis/resp.hpp"

namespace ringway::kv {
namespace {

constexpr ReplyScanner::Piece malformed{ReplyScanner::Status::malformed};
// So that no count can overflow.
constexpr std::uint64_t most_items = std::uint64_t{1} << 48;

std::optional<std::uint32_t> number_in(std::string_view line, std::size_t place) {
  for (; place > 0; --place) text::take_until(line, ' ');
  return text::to_number<std::uint32_t>(text::take_until(line, ' '));
}

}  // namespace

ReplyScanner::Piece ReplyScanner::scan(std::string_view bytes, Expected& expected) {
  constexpr std::string_view fence = "MN\r\n";
  if (expected.fenced && !begun_ && bytes.starts_with(fence)) return {Status::complete, fence.size(), true};
  Piece piece = wire_ == Wire::memcached ? scan_memcached(bytes) : scan_resp(bytes);
  piece.hidden = expected.skipped > 0;
  if (!piece.is_last() || (!piece.hidden && !expected.fenced)) return piece;
  if (piece.hidden) --expected.skipped;
  piece.status = Status::partial;
  return piece;
}

bool ReplyScanner::skip_data(std::string_view bytes, std::size_t& at) {
  const std::size_t taken = std::min<std::uint64_t>(data_left_, bytes.size() - at);
  at += taken;
  data_left_ -= taken;
  if (data_left_ > 1 || taken == 0) return true;
  if (data_left_ == 1) return bytes[at - 1] == '\r';
  return bytes[at - 1] == '\n' && (taken == 1 || bytes[at - 2] == '\r');
}

ReplyScanner::Piece ReplyScanner::end_at(std::size_t size) {
  begun_ = false;
  return {is_error_ ? Status::error_reply : Status::complete, size};
}

ReplyScanner::Piece ReplyScanner::scan_resp(std::string_view bytes) {
  if (!begun_ && !bytes.empty()) {
    begun_ = true;
    is_error_ = bytes[0] == '-' || bytes[0] == '!';
    items_left_ = 1;
  }
  for (std::size_t at = 0;;) {
    if (data_left_ > 0 && !skip_data(bytes, at)) return malformed;
    if (in_line_) {
      const std::size_t end = bytes.find('\n', at);
      in_line_ = end == std::string_view::npos;
      at = in_line_ ? bytes.size() : end + 1;
    }
    if (begun_ && items_left_ == 0 && data_left_ == 0 && !in_line_) return end_at(at);
    if (at == bytes.size()) return {Status::partial, at};

    const char type = bytes[at];
    std::uint64_t items_each = 0;
    switch (type) {
      case '+':
      case '-':
      case ':':
      case '_':
      case '#':
      case ',':
      case '(':
        in_line_ = true;
        --items_left_;
        continue;
      case '$':
      case '=':
      case '!':
        break;
      case '*':
      case '~':
        items_each = 1;
        break;
      case '%':
      case '|':
        items_each = 2;
        break;
      default:  // also a push, which nothing has asked for
        return malformed;
    }
    const redis::Header header = redis::read_header(bytes.substr(at));
    if (header.is_malformed || header.number < -1 || items_left_ > most_items) return malformed;
    if (header.size == 0) return {Status::partial, at};
    at += header.size;
    // An attribute only describes the item that follows it.
    if (type != '|') --items_left_;
    if (header.number < 0) continue;
    items_left_ += items_each * static_cast<std::uint64_t>(header.number);
    if (items_each == 0) data_left_ = static_cast<std::uint64_t>(header.number) + 2;
  }
}

ReplyScanner::Piece ReplyScanner::scan_memcached(std::string_view bytes) {
  for (std::size_t at = 0;;) {
    if (data_left_ > 0 && !skip_data(bytes, at)) return malformed;
    if (begun_ && items_left_ == 0 && data_left_ == 0) return end_at(at);
    std::string_view line = bytes.substr(at, most_memcached_line_size);
    const std::size_t end = line.find('\n');
    if (end == std::string_view::npos)
      return line.size() == most_memcached_line_size ? malformed : Piece{Status::partial, at};
    if (end < 2 || line[end - 1] != '\r') return malformed;
    line = line.substr(0, end - 1);
    at += end + 1;
    // A server that did not know a command has taken its data for more commands, and will answer those too.
    if (line.starts_with("ERROR")) return malformed;
    begun_ = true;
    is_error_ = line.starts_with("SERVER_ERROR") || line.starts_with("CLIENT_ERROR");
    const bool is_one_of_several = line.starts_with("VALUE ");
    items_left_ = is_one_of_several ? 1 : 0;
    if (!is_one_of_several && !line.starts_with("VA ")) continue;
    const auto size = number_in(line, is_one_of_several ? 3 : 1);
    if (!size) return malformed;
    data_left_ = std::uint64_t{*size} + 2;
  }
}

}  // namespace ringway::kv
