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

// What Beast's callbacks collect.
struct Message {
  Head head;
  Fields trailers;
  std::string_view data;
  std::string nominated;  // the fields that Connection names, between commas

  struct Hop {
    int encodings = 0;
    bool only_chunked = false;
    bool has_length = false;
    bool close = false;
    bool keep_alive = false;
    bool upgrade = false;
    bool offers_websocket = false;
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
    if (id == Name::upgrade)
      for_each_item(value,
                    [&](std::string_view item) { hop.offers_websocket |= text::iequals(item, "websocket"); });
  }

  void add_option(std::string_view option) {
    const Name id = classify(option);
    hop.close |= text::iequals(option, "close");
    hop.keep_alive |= id == Name::keep_alive;
    hop.upgrade |= id == Name::upgrade;
    if (!is_hop_by_hop(id) && id != Name::host) nominated.append(option) += ',';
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
    return on_body_impl(body, code);
  }
  void on_header_impl(Code&) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>&, Code&) override {}
  void on_chunk_header_impl(std::uint64_t, Text, Code&) override {}
  void on_finish_impl(Code&) override {}

  Message& message_;
};

}  // namespace

struct Http1Parser::State {
  Message message;
  std::optional<Collector<true>> request;
  std::optional<Collector<false>> response;
  std::size_t limit = 0;
  std::size_t scanned = 0;  // the head's whole lines so far
  bool ends_at_close = false;
  Error error = Error::malformed;

  void reset(std::size_t head_limit) {
    message.head.clear();
    message.trailers.clear();
    message.nominated.clear();
    message.hop = {};
    request.reset();
    response.reset();
    limit = head_limit;
    scanned = 0;
  }

  Event refuse(Error reason) {
    error = reason;
    return Event::error;
  }

  // Beast sees a head only once it is whole, so the outcome cannot depend on how it was split.
  Event find_head(std::string_view& input) {
    while (request && scanned == 0 && input.starts_with("\r\n")) input.remove_prefix(2);
    if (!input.empty() && input != "\r" && text::is_control(input.front())) return refuse(Error::malformed);
    const std::string_view window = input.substr(0, limit);
    for (std::size_t end = 0; (end = window.find('\n', scanned)) != std::string_view::npos;) {
      if (window[end - 1] != '\r') return refuse(Error::malformed);
      const bool blank = end == scanned + 1;
      scanned = end + 1;
      if (blank) return Event::head;
    }
    return window.size() == limit ? refuse(Error::too_large) : Event::need_more;
  }

  template <class Parser>
  Event read_head(Parser& parser, std::string_view& input) {
    if (const Event found = find_head(input); found != Event::head) return found;
    std::string_view bytes = input.substr(0, scanned);
    input.remove_prefix(scanned);

    // Some servers send "HTTP/1.1 200" with no space after it, which Beast refuses.
    std::string mended;
    if (constexpr std::size_t bare_status = 12; response && bytes.find('\r') == bare_status) {
      bytes = mended.assign(bytes).insert(bare_status, 1, ' ');
    }
    beast::error_code code;
    const std::size_t used = parser.put(boost::asio::const_buffer(bytes.data(), bytes.size()), code);
    if (code == beast::http::error::bad_version &&
        bytes.substr(0, bytes.find('\r')).rfind(" HTTP/") != std::string_view::npos) {
      return refuse(Error::unknown_version);
    }
    if (code || used != bytes.size() || !parser.is_header_done()) return refuse(Error::malformed);
    return settle_head(parser);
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
    head.websocket = hop.upgrade && hop.offers_websocket && head.version == Version::http11 && !head.has_body;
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
