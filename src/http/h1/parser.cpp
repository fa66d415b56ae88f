// The only file that includes Beast, and the one that compiles the parts of it that are used.
#include "http/h1/parser.hpp"

#define BOOST_BEAST_SOURCE
#include <boost/beast/http/basic_parser.hpp>
#include <boost/beast/http/status.hpp>
// After their declarations.
#include <boost/beast/core/impl/string.ipp>
#include <boost/beast/http/detail/basic_parser.ipp>
#include <boost/beast/http/detail/rfc7230.ipp>
#include <boost/beast/http/impl/basic_parser.ipp>
#include <boost/beast/http/impl/error.ipp>
#include <boost/beast/http/impl/rfc7230.ipp>
#include <boost/beast/http/impl/status.ipp>
#include <boost/beast/http/impl/verb.ipp>

#include "base/text.hpp"
#include "http/answer.hpp"
#include "http/h1/mend.hpp"
#include "http/h1/upgrade.hpp"

// In place of Beast's look-up among 350 names, which was the costliest function of a request.
// Its parser acts on these alone.
boost::beast::http::field boost::beast::http::string_to_field(string_view s) {
  using ringway::http::Name;
  switch (ringway::http::classify(s)) {
    case Name::connection:
      return field::connection;
    case Name::proxy_connection:
      return field::proxy_connection;
    case Name::content_length:
      return field::content_length;
    case Name::transfer_encoding:
      return field::transfer_encoding;
    case Name::upgrade:
      return field::upgrade;
    default:
      return field::unknown;
  }
}

namespace ringway::http {
namespace {

namespace beast = boost::beast;
using Event = Http1Parser::Event;
using Error = Http1Parser::Error;

template <class Visit>
void for_each_item(std::string_view list, Visit visit) {
  while (!list.empty()) visit(text::trim(text::take_until(list, ',')));
}

bool is_another_version(std::string_view version) {
  if (!version.starts_with("HTTP/")) return false;
  version.remove_prefix(5);
  const auto major = text::to_number<unsigned>(text::take_until(version, '.'));
  return major && *major != 1 && std::ranges::all_of(version, text::is_digit);
}

// The length of what comes before a chunk's data, if it is only a size and regular line ends. Otherwise 0.
std::size_t plain_chunk_start(std::string_view window, bool follows_data) {
  const char* const start = window.data();
  const char* const end = start + window.size();
  const char* next = start;
  const auto skip_line_end = [&] {
    const bool found = end - next >= 2 && next[0] == '\r' && next[1] == '\n';
    if (found) next += 2;
    return found;
  };
  if (follows_data && !skip_line_end()) return 0;
  const char* const digits = next;
  bool last = true;
  for (; next != end && text::is_alnum(*next); ++next) last = last && *next == '0';
  if (next == digits || !skip_line_end() || (last && !skip_line_end())) return 0;
  return static_cast<std::size_t>(next - start);
}

// What Beast's callbacks collect.
struct Message {
  Head head;
  Fields trailers;
  std::string_view data;
  std::string nominated;  // the fields that Connection names, between commas
  std::uint64_t chunk_left = 0;

  struct Hop {
    int encodings = 0;
    bool only_chunked = false;
    bool has_length = false;
    bool close = false;
    bool keep_alive = false;
    bool upgrade = false;
  } hop;

  void add_field(std::string_view name, std::string_view value) {
    const Name id = classify(name);
    if (!is_hop_by_hop(id)) return head.fields.add(id, name, value);
    if (id == Name::content_length) hop.has_length = true;
    if (id == Name::transfer_encoding)
      hop.only_chunked = ++hop.encodings == 1 && text::iequals(value, "chunked");
    if (id == Name::connection) for_each_item(value, [&](std::string_view option) { add_option(option); });
    if (id == Name::te)
      for_each_item(value,
                    [&](std::string_view item) { head.accepts_trailers |= text::iequals(item, "trailers"); });
    if (id == Name::upgrade) head.upgrade.append(head.upgrade.empty() ? "" : ", ").append(value);
  }

  void add_option(std::string_view option) {
    const Name id = classify(option);
    hop.close |= text::iequals(option, "close");
    hop.keep_alive |= id == Name::keep_alive;
    hop.upgrade |= id == Name::upgrade;
    if (!is_hop_by_hop(id) && id != Name::host) nominated.append(option) += ',';
  }

  void settle_upgrade() {
    if (head.status == 101 || head.status == 426) return;
    // Chunks that were still under way at the switch could not be told from the new protocol.
    const bool possible = hop.upgrade && head.version == Version::http11 && !hop.only_chunked;
    if (!possible || head.status != 0) return head.upgrade.clear();
    head.upgrade = relayable_upgrades(head.upgrade);
    head.websocket = !head.has_body && offers(head.upgrade, "websocket");
  }

  void clear() {
    head.clear();
    trailers.clear();
    nominated.clear();
    chunk_left = 0;
    hop = {};
  }
};

template <bool IsRequest>
class Collector final : public beast::http::basic_parser<IsRequest> {
 public:
  explicit Collector(Message& message) : message_(message) {
    // Http1Parser sets the limits, because Beast's apply to each read and not to the whole.
    this->header_limit(UINT32_MAX);
    this->body_limit(boost::none);
  }

  /// Whether it took them all.
  bool accepts(std::string_view bytes) {
    Code code;
    return this->put(boost::asio::const_buffer(bytes.data(), bytes.size()), code) == bytes.size() && !code;
  }

 private:
  using Text = beast::string_view;
  using Code = beast::error_code;

  void on_request_impl(beast::http::verb, Text method, Text target, int version, Code&) override {
    message_.head.method = method;
    message_.head.target = target;
    message_.head.version = version == 10 ? Version::http10 : Version::http11;
  }

  void on_response_impl(int status, Text reason, int version, Code&) override {
    message_.head.status = status;
    message_.head.reason = reason;
    message_.head.version = version == 10 ? Version::http10 : Version::http11;
  }

  void on_field_impl(beast::http::field, Text name, Text value, Code&) override {
    if (!this->is_header_done()) return message_.add_field(name, value);
    // A trailer must not pass for a field that steers a message.
    if (classify(name) == Name::other) message_.trailers.add(name, value);
  }

  std::size_t on_body_impl(Text body, Code&) override {
    message_.data = body;
    return body.size();
  }

  std::size_t on_chunk_body_impl(std::uint64_t, Text body, Code& code) override {
    message_.chunk_left -= body.size();
    return on_body_impl(body, code);
  }

  void on_chunk_header_impl(std::uint64_t size, Text, Code&) override { message_.chunk_left = size; }
  void on_header_impl(Code&) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>&, Code&) override {}
  void on_finish_impl(Code&) override {}

  Message& message_;
};

}  // namespace

struct Http1Parser::State {
  enum class ChunkLine : std::uint8_t { end_of_data, size, trailer };

  Message message;
  std::optional<Collector<true>> request;
  std::optional<Collector<false>> response;
  std::size_t limit = 0;
  std::size_t scanned = 0;  // the whole lines so far, of a head or between chunks
  bool irregular = false;   // they must be mended
  ChunkLine chunk_line = ChunkLine::size;
  bool follows_data = false;
  bool to_head_request = false;
  bool ends_at_close = false;
  Error error = Error::malformed;

  void reset(std::size_t head_limit) {
    message.clear();
    request.reset();
    response.reset();
    limit = head_limit;
    scanned = 0;
    chunk_line = ChunkLine::size;
    irregular = follows_data = false;
  }

  Event refuse(Error reason) {
    error = reason;
    return Event::error;
  }

  std::string_view take_scanned(std::string_view& input) {
    const std::string_view lines = input.substr(0, std::exchange(scanned, 0));
    input.remove_prefix(lines.size());
    return lines;
  }

  // Beast sees a head only once it is whole, so the outcome cannot depend on how it was split.
  Event find_head(std::string_view& input) {
    while (!input.empty() && input != "\r" && text::is_control(input.front())) {
      if (!input.starts_with("\r\n") && !(response && input.front() == '\n')) return refuse(Error::malformed);
      take_line(input);
    }
    const std::string_view window = input.substr(0, limit);
    for (std::size_t end = 0; (end = window.find('\n', scanned)) != std::string_view::npos;) {
      std::size_t line_end = end - 1;
      if (window[line_end] != '\r') {
        if (request) return refuse(Error::malformed);
        irregular = true;
        line_end = end;
      }
      if (std::exchange(scanned, end + 1) == line_end) return Event::head;
    }
    return window.size() == limit ? refuse(Error::too_large) : Event::need_more;
  }

  template <class Parser>
  Event read_head(Parser& parser, std::string_view& input) {
    if (const Event found = find_head(input); found != Event::head) return found;
    const std::string_view bytes = take_scanned(input);
    if (!std::exchange(irregular, false) && parser.accepts(bytes) && parser.is_header_done())
      return settle_head(parser);
    return read_mended_head(bytes);
  }

  Event read_mended_head(std::string_view bytes) {
    message.clear();
    if (response) {
      response.emplace(message).skip(to_head_request);
      const bool accepted = response->accepts(mend_response_head(bytes)) && response->is_header_done();
      return accepted ? settle_head(*response) : refuse(Error::malformed);
    }
    if (request.emplace(message).accepts(mend_request_head(bytes)) && request->is_header_done())
      return settle_head(*request);
    return refuse(is_another_version(request_version(bytes)) ? Error::unknown_version : Error::malformed);
  }

  // Likewise, Beast sees what lies between a response's chunks only once it is whole.
  Event find_chunk_data(std::string_view window) {
    if (scanned == 0) {
      scanned = plain_chunk_start(window, follows_data);
      if (scanned > 0) return Event::data;
    }
    if (chunk_line == ChunkLine::end_of_data && !text::is_one_of(window.front(), "\r\n"))
      return refuse(Error::malformed);
    for (std::size_t end = 0; (end = window.find('\n', scanned)) != std::string_view::npos;) {
      std::string_view line = window.substr(scanned, end - scanned);
      scanned = end + 1;
      if (line.ends_with('\r')) {
        line.remove_suffix(1);
      } else {
        irregular = true;
      }
      if (chunk_line == ChunkLine::end_of_data) {
        chunk_line = ChunkLine::size;
      } else if (chunk_line == ChunkLine::size) {
        const std::string_view size = chunk_size_text(line);
        irregular = irregular || size.size() != line.size();
        if (size.empty() || size.find_first_not_of('0') != std::string_view::npos) return Event::data;
        chunk_line = ChunkLine::trailer;
      } else {
        if (line.empty()) return Event::data;
        irregular = true;
      }
    }
    return window.size() == limit ? refuse(Error::too_large) : Event::need_more;
  }

  Event read_chunk_start(std::string_view& input) {
    if (const Event found = find_chunk_data(input.substr(0, limit)); found != Event::data) return found;
    const std::string_view lines = take_scanned(input);
    const bool accepted = std::exchange(irregular, false)
                              ? response->accepts(mend_chunk_start(lines, follows_data))
                              : response->accepts(lines);
    chunk_line = ChunkLine::end_of_data;
    follows_data = true;
    return accepted ? Event::data : refuse(Error::malformed);
  }

  template <class Parser>
  Event settle_head(const Parser& parser) {
    Head& head = message.head;
    const Message::Hop& hop = message.hop;
    if (hop.encodings > 0 && (hop.has_length || head.version == Version::http10))
      return refuse(Error::malformed);
    if (hop.encodings > 0 && !hop.only_chunked) return refuse(Error::unknown_encoding);
    if (hop.only_chunked != parser.chunked()) return refuse(Error::malformed);
    if (response && head.status < 100) return refuse(Error::malformed);

    if (const auto length = parser.content_length()) head.length = *length;
    head.has_body = !parser.is_done();
    if (!head.upgrade.empty()) message.settle_upgrade();
    // A 204 that declares a body may well send it.
    if (head.status == 204 && (hop.encodings > 0 || head.length > 0)) message.hop.close = true;
    ends_at_close = parser.need_eof();
    // Each name costs a pass over the fields.
    if (std::ranges::count(message.nominated, ',') > 64) return refuse(Error::malformed);
    for_each_item(message.nominated, [&](std::string_view name) { head.fields.remove(name); });
    return Event::head;
  }

  template <class Parser>
  Event next(Parser& parser, std::string_view& input) {
    if (!parser.is_header_done()) return read_head(parser, input);
    for (message.data = {}; message.data.empty();) {
      if (parser.is_done()) return Event::end;
      if (input.empty()) return Event::need_more;
      if (parser.chunked() && response && message.chunk_left == 0) {
        if (const Event found = read_chunk_start(input); found != Event::data) return found;
        continue;
      }
      const std::string_view window = parser.chunked() ? input.substr(0, limit) : input;
      beast::error_code code;
      input.remove_prefix(parser.put(boost::asio::const_buffer(window.data(), window.size()), code));
      if (code == beast::http::error::need_more)
        return window.size() == limit ? refuse(Error::too_large) : Event::need_more;
      if (code) return refuse(Error::malformed);
    }
    return Event::data;
  }
};

Http1Parser::Http1Parser() : state_(std::make_unique<State>()) {}
Http1Parser::~Http1Parser() = default;

void Http1Parser::expect_request(std::size_t head_limit) {
  state_->reset(head_limit);
  state_->request.emplace(state_->message);
}

void Http1Parser::expect_response(std::size_t head_limit, bool to_head_request) {
  state_->reset(head_limit);
  state_->to_head_request = to_head_request;
  state_->response.emplace(state_->message).skip(to_head_request);
}

Event Http1Parser::next(std::string_view& input) {
  if (state_->request) return state_->next(*state_->request, input);
  return state_->response ? state_->next(*state_->response, input) : Event::need_more;
}

Head& Http1Parser::head() {
  return state_->message.head;
}

bool Http1Parser::keep_alive() const {
  const Message& message = state_->message;
  return !message.hop.close && !state_->ends_at_close &&
         (message.head.version == Version::http11 || message.hop.keep_alive);
}

bool Http1Parser::ends_at_close() const {
  return state_->ends_at_close;
}

std::string_view Http1Parser::data() const {
  return state_->message.data;
}

const Fields& Http1Parser::trailers() const {
  return state_->message.trailers;
}

Error Http1Parser::error() const {
  return state_->error;
}

std::string_view reason_phrase(int status) {
  const auto known = beast::http::int_to_status(static_cast<unsigned>(status));
  return known == beast::http::status::unknown ? "" : beast::http::obsolete_reason(known);
}

}  // namespace ringway::http
