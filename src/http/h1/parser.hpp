// HTTP/1 bytes in, events out, on Beast's basic_parser. It does no I/O and keeps no input.
#pragma once

#include <memory>
#include <string_view>

#include "http/head.hpp"

namespace ringway::http {

class Http1Parser {
 public:
  enum class Event : std::uint8_t { need_more, head, data, end, error };
  enum class Error : std::uint8_t { malformed, too_large, unknown_encoding, unknown_version };

  Http1Parser();
  ~Http1Parser();

  /// `head_limit` also bounds a chunk's extensions, and the trailers.
  void expect_request(std::size_t head_limit);
  void expect_response(std::size_t head_limit, bool to_head_request);

  /// Takes what it uses off the front of `input`. The rest must be given again.
  Event next(std::string_view& input);

  /// From the head event on.
  Head& head();
  bool keep_alive() const;
  bool ends_at_close() const;
  /// After a data event: a part of the input.
  std::string_view data() const;
  /// After the end event.
  const Fields& trailers() const;
  Error error() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ringway::http
