// The parts of a request or a connection that text can be taken from.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace ringway::expr {

struct Source {
  enum class Kind : std::uint8_t {
    uri,
    path,
    decoded_path,
    path_segment,
    query,
    raw_query,
    method,
    scheme,
    host,
    authority,
    header,
    cookie,
    request_id,
    sni,
    client_cert,
    client_ip,
    client_port,
    flow,
    server_ip,
    server_port,
    binary_client_ip,
    forwarded_for,
    headers,
    query_suffix,
    nginx_uri,
    nginx_arg,
    nginx_cookie,
    auth,
    json,
    form,
    prompt,
    target,
    target_path,
    routed_path,  // the path as routes see it, which is what `path` means to a pattern
  };

  Kind kind = Kind::client_ip;
  std::string name = {};
  std::size_t segment = 0;  // or how many bytes of a prompt count

  /// Reads `header:X-User`. Throws std::invalid_argument.
  static Source parse(std::string_view text);
  std::string text() const;
  /// Whether a connection has it, whatever it speaks.
  bool is_an_address() const { return kind >= Kind::client_ip && kind <= Kind::binary_client_ip; }
  bool is_in_body() const { return kind >= Kind::json && kind <= Kind::prompt; }
  /// Whether a request has to pass some stages before it has this.
  bool is_known_late() const { return kind == Kind::auth || is_in_body(); }

  bool operator==(const Source& other) const;
};

/// Sources with nothing between them. It is missing if one of them is.
using Joined = std::vector<Source>;

/// Reads `host + header:X-User`. Throws std::invalid_argument.
Joined parse_joined(std::string_view text);
std::string joined_text(const Joined& sources);

/// A request, a connection or a flow, as values and conditions see it.
class Subject {
 public:
  /// Appends the source's text. Returns whether the source is there, even if it is empty.
  virtual bool append(std::string& out, const Source& source) const = 0;

 protected:
  ~Subject() = default;
};

}  // namespace ringway::expr
