// From a memcached client's commands, text and meta, to orders.
#include <chrono>

#include <fmt/core.h>

#include "base/text.hpp"
#include "kv/memcached/request.hpp"

namespace ringway::kv {
namespace memcached {
namespace {

using Action = Order::Action;
using Kind = Request::Kind;

constexpr std::string_view fence = "mn\r\n";
// So many of the longest keys fit in a `gat` that memcached will read.
constexpr std::uint32_t most_touched_keys = most_memcached_line_size / (most_memcached_key_size + 1) - 1;

Order refuse_with(std::string_view error, bool noreply = false) {
  return {.action = Action::refuse, .bytes = {noreply ? "" : error}};
}

Order hang_up(std::string_view error) {
  return {.action = Action::refuse, .bytes = {error}, .ending = Order::Ending::bad_command};
}

// Returns false if the line has a byte that servers would not agree about.
bool split_words(std::string_view line, std::vector<std::string_view>& words) {
  std::size_t start = 0;
  for (std::size_t at = 0; at < line.size() && words.size() <= most_words; ++at) {
    if (static_cast<unsigned char>(line[at]) > ' ') continue;
    if (line[at] == '\0' || line[at] == '\r') return false;
    if (line[at] != ' ') continue;
    if (at > start) words.push_back(line.substr(start, at - start));
    start = at + 1;
  }
  if (start < line.size()) words.push_back(line.substr(start));
  return true;
}

// memcached may echo a base64 key decoded, and a line end in it would make two replies of one.
bool could_split_its_reply(const Request& request) {
  if (!request.encoded_key || !request.echoes_key) return false;
  std::string key;
  return !decode_key(request.keys[0], key) || key.find_first_of("\r\n") != std::string::npos;
}

void append_words(std::string& out, Words words) {
  for (const std::string_view word : words) (out += word) += ' ';
  out.pop_back();
}

class MemcachedDialect final : public Dialect {
 public:
  explicit MemcachedDialect(const Terms& terms) : terms_(terms), signed_in_(!terms.login.password) {}

  Order read(std::string_view input) override {
    scratch_.clear();
    if (rest_.size > 0) return pass(input);
    if (input.size() < awaited_) return {};
    awaited_ = 0;
    due_ = {};
    if (input.starts_with('\x80')) return hang_up("CLIENT_ERROR the binary protocol is not supported\r\n");
    const std::size_t most = most_line_size(input);
    const std::size_t end = input.substr(0, most).find('\n', std::exchange(searched_, 0));
    if (end == std::string_view::npos) {
      searched_ = input.size();
      return input.size() < most ? Order{} : hang_up("CLIENT_ERROR the line is too long\r\n");
    }
    const std::string_view line = input.substr(0, end + 1);
    const bool has_return = line.ends_with("\r\n");
    if (!split_words(line.substr(0, end - (has_return ? 1 : 0)), scratch_.words) ||
        scratch_.words.size() > most_words)
      return hang_up("CLIENT_ERROR bad command line format\r\n");
    const Request request = read_request(scratch_.words);
    if (could_split_its_reply(request)) {
      rest_ = {request.data_size ? *request.data_size + 2 : 0, true};
      Order refusal =
          refuse_with("CLIENT_ERROR a key with a line end, or in bad base64, cannot be echoed\r\n");
      refusal.size = line.size();
      return refusal;
    }
    Order order = request.data_size ? order_with_data(request, line, input.substr(line.size()))
                                    : order_for(request, line);
    if (order.action != Action::wait) order.size += line.size();
    return order;
  }

  void accept() override { rest_ = std::exchange(due_, {}); }

  void append_part(std::string& out, std::span<const std::uint32_t> keys) const override {
    const Words words = scratch_.words;
    const std::size_t first_key = words[0].starts_with("gat") ? 2 : 1;
    append_words(out, words.first(first_key));
    for (const std::uint32_t key : keys) (out += ' ') += words[first_key + key];
    out += "\r\n";
  }

  Wire wire() const override { return Wire::memcached; }
  bool is_signed_in() const override { return signed_in_ || !terms_.login.password; }
  bool is_midway() const override { return rest_.size > 0; }

 private:
  // The data of a large command, which is not waited for.
  struct Rest {
    std::size_t size = 0;
    bool is_discarded = false;
    bool is_fenced = false;
  };

  std::size_t most_line_size(std::string_view input) const {
    const bool lists_keys = input.starts_with("get") || input.starts_with("gat");
    return lists_keys && is_signed_in() ? std::min(terms_.command_size, most_held_size)
                                        : most_memcached_line_size - 1;
  }

  Order order_for(const Request& request, std::string_view line) {
    // A web page can make a browser post commands here.
    if (request.kind == Kind::invalid && !scratch_.words.empty() &&
        scratch_.words.back().starts_with("HTTP/"))
      return hang_up("CLIENT_ERROR this is not HTTP\r\n");
    if (request.kind == Kind::quit) return {.action = Action::answer, .ending = Order::Ending::quit};
    if (!is_signed_in()) return refuse_with("CLIENT_ERROR unauthenticated\r\n");
    switch (request.kind) {
      case Kind::invalid:
        return refuse_with(request.reply, request.noreply);
      case Kind::answered:
        return {.action = Action::answer, .bytes = {request.reply}};
      case Kind::stats:
        scratch_.text = fmt::format("STAT version 1.6.10\r\nSTAT time {}\r\nSTAT proxy ringway\r\nEND\r\n",
                                    std::chrono::system_clock::now().time_since_epoch() / 1s);
        return {.action = Action::answer, .bytes = {scratch_.text}};
      case Kind::unsupported:
        scratch_.text =
            fmt::format("CLIENT_ERROR '{}' is not supported through Ringway: send it to a server\r\n",
                        excerpt(line.substr(0, line.size() - 1 - (line.ends_with("\r\n") ? 1 : 0))));
        return refuse_with(scratch_.text, request.noreply);
      default:
        return forward(request, line);
    }
  }

  Order forward(const Request& request, std::string_view line) {
    Order order{.action = request.kind == Kind::flush ? Action::broadcast : Action::forward,
                .bytes = {tidy(request.words, line), {}, request.quiet ? fence : ""},
                .keys = request.keys,
                .name = request.words[0],
                .expected = {.fenced = request.quiet},
                .silent = request.noreply};
    if (request.kind != Kind::keyed) order.join = request.kind == Kind::flush ? Join::alike : Join::values;
    if (order.name.starts_with("gat") && line.size() >= most_memcached_line_size)
      order.most_keys = most_touched_keys;
    // The same item may be named in both ways.
    if (request.encoded_key && decode_key(request.keys[0], scratch_.text)) {
      scratch_.keys.emplace_back(scratch_.text);
      order.keys = scratch_.keys;
    }
    return order;
  }

  // The line as it came, if it is these words and single spaces.
  std::string_view tidy(Words words, std::string_view line) {
    std::size_t size = 1;
    for (const std::string_view word : words) size += word.size() + 1;
    if (size == line.size() && line.ends_with("\r\n") && words.data() == scratch_.words.data()) return line;
    append_words(scratch_.command, words);
    return scratch_.command += "\r\n";
  }

  Order order_with_data(const Request& request, std::string_view line, std::string_view data) {
    const std::size_t size = *request.data_size + 2;
    if (!is_signed_in() && size > most_anonymous_size) return hang_up("CLIENT_ERROR unauthenticated\r\n");
    if (line.size() + size > terms_.command_size) {
      rest_ = {size, true};
      return refuse_with("SERVER_ERROR object too large for cache\r\n", request.noreply);
    }
    if (line.size() + size > most_shared_size) {
      due_ = {size, false, request.quiet};
      Order order = forward(request, line);
      order.bytes[2] = {};
      order.unfinished = true;
      return order;
    }
    if (data.size() < size) {
      awaited_ = line.size() + size;
      return {};
    }
    data = data.substr(0, size);
    Order order = !data.ends_with("\r\n") ? refuse_with("CLIENT_ERROR bad data chunk\r\n", request.noreply)
                  : is_signed_in()        ? forward(request, line)
                                          : sign_in(request, data.substr(0, size - 2));
    if (order.action == Action::forward) order.bytes[1] = data;
    order.size = size;
    return order;
  }

  // As memcached has it: a `set` of any key, to the name and the password.
  Order sign_in(const Request& request, std::string_view data) {
    if (request.words[0] != "set") return refuse_with("CLIENT_ERROR unauthenticated\r\n");
    const std::string_view name = text::take_until(data, ' ');
    signed_in_ = terms_.login.accepts(name, data);
    if (signed_in_) return {.action = Action::answer, .bytes = {"STORED\r\n"}};
    return {.action = Action::refuse,
            .bytes = {"CLIENT_ERROR authentication failure\r\n"},
            .wrong_password = true};
  }

  Order pass(std::string_view input) {
    const std::string_view piece = input.substr(0, rest_.size);
    rest_.size -= piece.size();
    if (rest_.is_discarded) return {.action = Action::skip, .size = piece.size()};
    return {.action = Action::pass,
            .size = piece.size(),
            .bytes = {piece, rest_.is_fenced && rest_.size == 0 ? fence : ""},
            .unfinished = rest_.size > 0};
  }

  const Terms& terms_;
  Scratch& scratch_ = Scratch::get();
  std::size_t searched_ = 0;  // for the end of a line
  std::size_t awaited_ = 0;   // the size of a command whose line has come
  Rest due_;
  Rest rest_;
  bool signed_in_;
};

}  // namespace
}  // namespace memcached

std::unique_ptr<Dialect> Dialect::for_memcached(const Terms& terms) {
  return std::make_unique<memcached::MemcachedDialect>(terms);
}

}  // namespace ringway::kv
