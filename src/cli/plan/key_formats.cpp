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

// The first word before the request that is an address, with or without a port.
std::string client_in(std::string_view start) {
  while (!start.empty()) {
    const std::string_view word = text::take_until(start, ' ');
    for (const std::string_view address : {word, word.substr(0, word.rfind(':'))}) {
      if (Ip::parse(address)) return std::string(address);
    }
  }
  return "";
}

bool read_text_line(route::Description& request, std::string_view line) {
  for (std::string_view rest = line; text::take_until(rest, '"'), !rest.empty();) {
    if (!read_request_line(request, rest.substr(0, rest.find('"')))) continue;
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
    if (const std::string method = first_of({"method", "request_method", "RequestMethod"}); !method.empty())
      request.method = method;
  }
  request.client = client_in(first_of({"client", "client_ip", "remote_addr", "remote_ip", "ClientHost"}));
  if (const std::string host = first_of({"host", "http_host", "authority", "RequestHost"}); !host.empty())
    request.fields.push_back("Host: " + host);
  return request.url.starts_with('/') || is_url(request.url);
}

}  // namespace

bool is_url(std::string_view text) {
  return text::istarts_with(text, "http://") || text::istarts_with(text, "https://");
}

std::optional<LoggedRequest> parse_log_line(std::string_view line) {
  route::Description request;
  if (!(line.starts_with('{') ? read_json_line(request, line) : read_text_line(request, line)))
    return std::nullopt;
  return LoggedRequest{request, !request.fields.empty() || is_url(request.url), !request.client.empty()};
}

char separator_of(std::string_view line) {
  return std::ranges::max({',', ';', '\t'}, {},
                          [&](char separator) { return std::ranges::count(line, separator); });
}

std::optional<std::vector<std::string>> split_cells(std::string_view record, char separator) {
  std::vector<std::string> cells(1);
  bool quoted = false;
  for (std::size_t i = 0; i < record.size(); ++i) {
    if (quoted && record.substr(i, 2) == "\"\"") {
      cells.back() += record[i++];
    } else if (record[i] == '"' && (quoted || cells.back().empty())) {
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
