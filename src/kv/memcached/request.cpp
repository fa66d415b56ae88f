#include "kv/memcached/request.hpp"

#include "base/text.hpp"

namespace ringway::kv::memcached {
namespace {

using Kind = Request::Kind;

// The server's own words, which clients may look for.
constexpr std::string_view unknown = "ERROR\r\n";
constexpr std::string_view bad_format = "CLIENT_ERROR bad command line format\r\n";
constexpr std::string_view bad_time = "CLIENT_ERROR invalid exptime argument\r\n";

constexpr std::size_t most_meta_words = 19;

template <class Number>
bool is_a(std::string_view word) {
  constexpr std::size_t most_digits = 20;
  return word.size() <= most_digits && text::to_number<Number>(word).has_value();
}

bool is_key(std::string_view word) {
  return word.size() <= most_memcached_key_size;
}

bool is_among(std::string_view word, std::initializer_list<std::string_view> names) {
  return std::ranges::find(names, word) != names.end();
}

std::optional<std::size_t> data_size_of(std::string_view word) {
  const auto size = text::to_number<std::uint32_t>(word);
  return is_a<std::uint32_t>(word) && *size <= INT32_MAX - 2 ? std::optional<std::size_t>(*size)
                                                             : std::nullopt;
}

Request failing(Request request, std::string_view error) {
  return {.reply = error, .noreply = request.noreply};
}

// A command of `count` words, after which one more may stand.
Request with_words(Words words, std::size_t count) {
  if (words.size() != count && words.size() != count + 1) return {.reply = unknown};
  const Request request{.kind = Kind::keyed,
                        .words = words.first(count),
                        .keys = words.subspan(1, 1),
                        .noreply = words.back() == "noreply"};
  return is_key(words[1]) ? request : failing(request, bad_format);
}

Request read_retrieval(Words words, bool touches) {
  if (words.size() < 2) return {.reply = unknown};
  if (touches && !is_a<std::int32_t>(words[1])) return {.reply = bad_time};
  const Words keys = words.subspan(touches ? 2 : 1);
  if (keys.empty()) return {.kind = Kind::answered, .reply = "END\r\n"};
  if (!std::ranges::all_of(keys, is_key)) return {.reply = bad_format};
  return {.kind = Kind::retrieval, .words = words, .keys = keys};
}

Request read_storage(Words words, bool compares) {
  Request request = with_words(words, compares ? 6 : 5);
  if (request.kind == Kind::invalid) return request;
  request.data_size = data_size_of(words[4]);
  const bool is_valid = request.data_size && is_a<std::uint32_t>(words[2]) && is_a<std::int32_t>(words[3]) &&
                        (!compares || is_a<std::uint64_t>(words[5]));
  return is_valid ? request : failing(request, bad_format);
}

template <class Number>
Request read_change(Words words, std::string_view error) {
  const Request request = with_words(words, 3);
  return request.kind == Kind::invalid || is_a<Number>(words[2]) ? request : failing(request, error);
}

Request read_delete(Words words) {
  if (words.size() < 2 || words.size() > 4) return {.reply = unknown};
  const bool noreply = words.size() > 2 && words.back() == "noreply";
  const Words sent = words.first(words.size() - (noreply ? 1 : 0));
  if (sent.size() > 3 || (sent.size() == 3 && sent[2] != "0")) {
    return {.reply = "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n",
            .noreply = noreply};
  }
  // So that no version of the server can take the key for the option.
  static constexpr std::array<std::string_view, 3> of_noreply{"delete", "noreply", "0"};
  const Request request{.kind = Kind::keyed,
                        .words = words[1] == "noreply" ? Words(of_noreply) : sent,
                        .keys = words.subspan(1, 1),
                        .noreply = noreply};
  return is_key(words[1]) ? request : failing(request, bad_format);
}

Request read_meta(Words words) {
  const bool stores = words[0] == "ms";
  if (words.size() < 2) return {.reply = words[0] == "me" ? bad_format : unknown};
  if (!is_key(words[1])) return {.reply = bad_format};
  if (words.size() > most_meta_words) return {.reply = "CLIENT_ERROR options flags too long\r\n"};
  Request request{.kind = Kind::keyed, .words = words, .keys = words.subspan(1, 1)};
  if (stores && words.size() > 2) request.data_size = data_size_of(words[2]);
  if (stores && !request.data_size) return {.reply = bad_format};
  for (const std::string_view flag : words.subspan(2)) {
    request.echoes_key = request.echoes_key || flag[0] == 'k' || words[0] == "me";
    request.quiet = request.quiet || flag[0] == 'q';
    request.encoded_key = request.encoded_key || flag[0] == 'b';
  }
  return request;
}

Request read_keyless(Words words) {
  const std::string_view name = words[0];
  const bool noreply = words.back() == "noreply";
  if (name == "mn") return {.kind = Kind::answered, .reply = "MN\r\n"};
  // The first version with the whole meta protocol.
  if (name == "version") return {.kind = Kind::answered, .reply = "VERSION 1.6.10\r\n"};
  if (name == "quit") return {.kind = Kind::quit};
  if (name == "stats") return {.kind = words.size() == 1 ? Kind::stats : Kind::unsupported};
  if (name == "flush_all" && words.size() <= 3) {
    const Words sent = words.first(std::min<std::size_t>(words.size() - (noreply ? 1 : 0), 2));
    const Request request{.kind = Kind::flush, .words = sent, .noreply = noreply};
    return sent.size() == 1 || is_a<std::int32_t>(sent[1]) ? request : failing(request, bad_time);
  }
  if (is_among(name, {"cache_memlimit", "extstore", "lru", "lru_crawler", "refresh_certs", "shutdown",
                      "slabs", "verbosity", "watch"}))
    return {.kind = Kind::unsupported, .noreply = noreply};
  return {.reply = unknown};
}

}  // namespace

Request read_request(Words words) {
  if (words.empty()) return {.reply = unknown};
  const std::string_view name = words[0];
  if (name == "get" || name == "gets") return read_retrieval(words, false);
  if (is_among(name, {"set", "add", "replace", "append", "prepend"})) return read_storage(words, false);
  if (is_among(name, {"mg", "ms", "md", "ma", "me"})) return read_meta(words);
  if (name == "delete") return read_delete(words);
  if (name == "cas") return read_storage(words, true);
  if (name == "gat" || name == "gats") return read_retrieval(words, true);
  if (name == "touch") return read_change<std::int32_t>(words, bad_time);
  if (name == "incr" || name == "decr")
    return read_change<std::uint64_t>(words, "CLIENT_ERROR invalid numeric delta argument\r\n");
  return read_keyless(words);
}

bool decode_key(std::string_view encoded, std::string& key) {
  constexpr std::string_view digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::uint32_t bits = 0;
  int count = 0;
  if (encoded.find_first_not_of('=', encoded.find('=')) != std::string_view::npos) return false;
  for (const char letter : encoded.substr(0, encoded.find('='))) {
    const std::size_t digit = digits.find(letter);
    if (digit == std::string_view::npos) return false;
    bits = bits << 6 | static_cast<std::uint32_t>(digit);
    count += 6;
    if (count < 8) continue;
    count -= 8;
    key += static_cast<char>(bits >> count);
  }
  return true;
}

}  // namespace ringway::kv::memcached
