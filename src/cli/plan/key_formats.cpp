#include "cli/plan/key_formats.hpp"

#include <boost/json/parse.hpp>

#include "base/text.hpp"

namespace ringway::cli {
namespace {

// Such as `GET /a HTTP/1.1`.
bool read_request_line(route::Description& request, std::string_view line) {
  const std::string_view method = text::take_until(line, ' ');
  const std::string_view target = text::take_until(line, ' ');
  if (!text::is_token(method) || !(target.starts_with('/') || is_url(target)) || !line.starts_with("HTTP/"))
    return false;
  request.method = method;
  request.url = target;
  return true;
}

std::optional<Ip> before_port(std::string_view word) {
  std::string_view address = word.substr(0, word.rfind(':'));
  if (address.size() == word.size()) return std::nullopt;
  if (address.starts_with('[') && address.ends_with(']')) address = address.substr(1, address.size() - 2);
  return Ip::parse(address);
}

// With or without a port. Empty if it is none.
std::string address_in(std::string_view word) {
  const auto ip = Ip::parse(word) ? Ip::parse(word) : before_port(word);
  return ip ? ip->text() : "";
}

// The client stands at a known distance from the [time], and a syslog's host or a virtual host may come
// first.
std::string client_in(std::string_view start) {
  std::vector<std::string_view> words;
  while (!start.empty()) {
    const std::string_view word = text::take_until(start, ' ');
    if (word.starts_with('[') && text::is_one_of('/', word)) break;
    if (!word.empty()) words.push_back(word);
  }
  if (words.empty()) return "";
  // HAProxy always adds the port, to IPv6 too, and without brackets.
  if (const auto ip = before_port(words.back())) return ip->text();
  // Web servers write "client ident user".
  if (words.size() > 3) words.insert(words.begin(), std::string_view(words[words.size() - 3]));
  for (const std::string_view word : words) {
    if (std::string address = address_in(word); !address.empty()) return address;
  }
  return "";
}

// Up to the closing quote. nginx writes \x22 for a quote, Apache \" and HAProxy #22.
std::string unquoted(std::string_view field) {
  std::string out;
  while (!field.empty() && field.front() != '"') {
    std::size_t mark = field.starts_with('#') ? 1 : 0;
    if (field.starts_with("\\x")) mark = 2;
    const auto byte = mark > 0 && field.size() >= mark + 2
                          ? text::to_number<std::uint8_t>(field.substr(mark, 2), 16)
                          : std::nullopt;
    if (!byte && (field.starts_with("\\\"") || field.starts_with("\\\\"))) field.remove_prefix(1);
    out += byte ? static_cast<char>(*byte) : field.front();
    field.remove_prefix(byte ? mark + 2 : 1);
  }
  return out;
}

bool read_text_line(route::Description& request, std::string_view line) {
  // Any line could be one long run of escaped quotes.
  constexpr int most_quotes = 64;
  std::string_view rest = line;
  for (int quotes = 0; text::take_until(rest, '"'), !rest.empty() && quotes < most_quotes; ++quotes) {
    if (!read_request_line(request, unquoted(rest))) continue;
    request.client = client_in(line.substr(0, line.size() - rest.size()));
    return true;
  }
  return false;
}

bool read_json_line(route::Description& request, std::string_view line) {
  boost::system::error_code error;
  const boost::json::value parsed = boost::json::parse(line, error);
  if (error || !parsed.is_object()) return false;
  // Caddy has the request one level down.
  const boost::json::value* inner = parsed.get_object().if_contains("request");
  const boost::json::object& entry =
      inner != nullptr && inner->is_object() ? inner->get_object() : parsed.get_object();
  const auto first_of = [&](std::initializer_list<std::string_view> names) {
    for (const std::string_view name : names) {
      const boost::json::value* found = entry.if_contains(name);
      if (found != nullptr && found->is_string()) return std::string(found->get_string());
    }
    return std::string();
  };
  if (!read_request_line(request, first_of({"request"}))) {
    request.url = first_of({"target", "request_uri", "uri", "url", "path", "RequestPath"});
    const std::string query = first_of({"args", "query_string", "query"});
    if (!query.empty() && query != "-" && !text::is_one_of('?', request.url))
      request.url += (query.starts_with('?') ? "" : "?") + query;
    if (const std::string method = first_of({"method", "request_method", "RequestMethod"}); !method.empty())
      request.method = method;
  }
  request.client = address_in(first_of({"client", "client_ip", "remote_addr", "remote_ip", "ClientHost"}));
  if (const std::string host = first_of({"host", "http_host", "authority", "RequestHost"}); !host.empty()) {
    request.fields.push_back("Host: " + host);
    const std::string origin = first_of({"scheme", "RequestScheme"}) + "://" + host;
    if (is_url(origin) && request.url.starts_with('/')) request.url.insert(0, origin);
  }
  return request.url.starts_with('/') || is_url(request.url);
}

}  // namespace

bool is_url(std::string_view text) {
  return text::istarts_with(text, "http://") || text::istarts_with(text, "https://");
}

std::string_view bare(std::string_view line) {
  line = text::trim(line);
  const bool is_quoted = line.size() > 1 && line.starts_with('"') && line.ends_with('"');
  return is_quoted ? line.substr(1, line.size() - 2) : line;
}

std::optional<LoggedRequest> parse_log_line(std::string_view line) {
  route::Description request;
  if (!(line.starts_with('{') ? read_json_line(request, line) : read_text_line(request, line)))
    return std::nullopt;
  return LoggedRequest{request, !request.fields.empty() || is_url(request.url), !request.client.empty()};
}

char separator_of(std::string_view line) {
  return std::ranges::max({'\0', ',', ';', '\t'}, {}, [&](char separator) {
    bool quoted = false;
    return std::ranges::count_if(line, [&](char letter) {
      if (letter == '"') quoted = !quoted;
      return letter == separator && !quoted;
    });
  });
}

std::optional<std::vector<std::string>> split_cells(std::string_view record, char separator) {
  std::vector<std::string> cells(1);
  bool quoted = false;
  for (std::size_t i = 0; i < record.size(); ++i) {
    if (quoted && record.substr(i, 2) == "\"\"") {
      cells.back() += record[i++];
    } else if (record[i] == '"' && (quoted || text::trim(cells.back()).empty())) {
      quoted = !quoted;
    } else if (record[i] == separator && !quoted) {
      cells.emplace_back();
    } else {
      cells.back() += record[i];
    }
  }
  return quoted ? std::nullopt : std::optional(std::move(cells));
}

}  // namespace ringway::cli
