#include "proxy/http/backend_cookie.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "http/url.hpp"

namespace ringway::proxy {
namespace {

constexpr char end_of_prefix = '~';

// Where the value starts, if this is `name=value`.
std::optional<std::size_t> value_start(std::string_view pair, std::string_view name) {
  const std::size_t equals = pair.find('=');
  if (equals == std::string_view::npos || text::trim(pair.substr(0, equals)) != name) return std::nullopt;
  return std::min(pair.find_first_not_of(" \t", equals + 1), pair.size());
}

std::string without_ours(const http::Fields& fields, const config::BackendCookie& cookie) {
  std::string kept;
  fields.for_each(http::Name::cookie, [&](std::string_view cookies) {
    while (!cookies.empty()) {
      std::string pair(text::trim(text::take_until(cookies, ';')));
      const auto start = value_start(pair, cookie.name);
      if (pair.empty() || (start && !cookie.prefix)) continue;
      if (const std::size_t end = pair.find(end_of_prefix, start.value_or(pair.size()));
          end != std::string::npos)
        pair.erase(*start, end + 1 - *start);
      kept.append(kept.empty() ? "" : "; ").append(pair);
    }
  });
  return kept;
}

}  // namespace

void read_backend_cookie(Transaction& transaction, const config::BackendCookie& cookie) {
  http::Fields& fields = transaction.request.fields;
  const auto value = http::find_cookie(fields, cookie.name);
  if (!value || (cookie.prefix && !text::is_one_of(end_of_prefix, *value))) return;
  transaction.dispatch.key.pin =
      upstream::pin_token(cookie.prefix ? value->substr(0, value->find(end_of_prefix)) : *value);
  if (!cookie.prefix && !cookie.hide) return;
  const std::string kept = without_ours(fields, cookie);
  fields.remove(http::Name::cookie);
  if (!kept.empty()) fields.add("Cookie", kept);
}

void write_backend_cookie(const Transaction& transaction, const config::BackendCookie& cookie,
                          std::string_view backend, http::Head& response) {
  std::vector<std::string> lines;
  bool is_changed = false;
  for (std::size_t i = 0; i < response.fields.size(); ++i) {
    if (!text::iequals(response.fields[i].name, "Set-Cookie")) continue;
    std::string line(response.fields[i].value);
    const auto start = value_start(line, cookie.name);
    is_changed = is_changed || start;
    if (start && cookie.prefix) line.insert(*start, fmt::format("{}{}", backend, end_of_prefix));
    if (!start || cookie.prefix) lines.push_back(std::move(line));
  }
  if (is_changed) {
    response.fields.remove("Set-Cookie");
    for (const std::string& line : lines) response.fields.add("Set-Cookie", line);
  }
  if (cookie.prefix || transaction.dispatch.key.pin == upstream::pin_token(backend)) return;
  response.fields.add("Set-Cookie", fmt::format("{}={}{}{}", cookie.name, backend,
                                                cookie.attributes.empty() ? "" : "; ", cookie.attributes));
  if (cookie.nocache) response.fields.add("Cache-Control", "private");
}

}  // namespace ringway::proxy
