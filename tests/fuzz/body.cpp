#include "body.hpp"

#include "route/body/body_keys.hpp"

namespace ringway::fuzz {
namespace {

std::string keys_in(std::string_view body, std::string_view type, std::size_t piece_size) {
  static const expr::Joined sources =
      expr::parse_joined("json:/model + json:/messages/1/content + json:/n + prompt + form:user");
  http::Head request;
  request.fields.add("Content-Type", type);
  route::BodyKeys keys(sources, request, 250);
  for (std::size_t at = 0; at < body.size(); at += piece_size) keys.feed(body.substr(at, piece_size));
  keys.end();
  std::string found;
  for (const expr::Source& source : sources) {
    if (keys.append(found, source)) found += '|' + source.text();
  }
  return found;
}

// A prompt's start may give a key before a fault later in the same string is seen, so none is cut short here.
bool run(std::string_view input) {
  const std::string_view type = input.starts_with('-') ? "multipart/form-data; boundary=B" : "";
  const std::string whole = keys_in(input, type, input.size() + 1);
  for (const std::size_t piece_size : {1, 2, 7})
    require(keys_in(input, type, piece_size) == whole, "the keys depend on where the body is cut");
  return !whole.empty();
}

}  // namespace

Target body_keys() {
  return {"body_keys",
          run,
          {R"({"n": -12.50e+3, "messages": [{"role": "system", "content": [{"type": "text", "text": "a"}]},
               {"content": "\u00e9\ud83d\ude00\n é", "role": "user"}], "x": [null, true], "model": "m"})",
           R"({"model": "é", "prompt": ["héllo \"wörld\"", 1, 22.0], "n": 18446744073709551616})",
           "users=1&a=%zz&us%65r=a+b%26c&user=2",
           "--B\r\nContent-Disposition: form-data; name=\"a\"\r\n\r\n\r\n--\r\n--B\r\n"
           "Content-Disposition: form-data; name=user\r\n\r\nbob\r\n--B--\r\n"}};
}

}  // namespace ringway::fuzz
