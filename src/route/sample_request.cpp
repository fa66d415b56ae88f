#include "route/sample_request.hpp"

#include <fmt/format.h>

#include "base/text.hpp"
#include "http/request_rules.hpp"

namespace ringway::route {
namespace {

using config::Protocol;

struct Url {
  explicit Url(std::string_view text) {
    text = text.substr(0, text.find('#'));
    const std::size_t mark = text.find("://");
    if (mark != std::string_view::npos && text::is_token(text.substr(0, mark))) {
      scheme = text::lower(text.substr(0, mark));
      text.remove_prefix(mark + 3);
    }
    authority = text.substr(0, text.find_first_of("/?"));
    target = text.substr(authority.size());
    const std::size_t colon = authority.rfind(':');
    if (colon != std::string_view::npos) port = text::to_number<std::uint16_t>(authority.substr(colon + 1));
    host = authority.substr(0, port ? colon : authority.size());
  }

  bool is_secure() const { return scheme == "https" || scheme == "wss"; }
  Protocol protocol() const {
    if (scheme == "tcp") return Protocol::tcp;
    if (scheme == "udp") return Protocol::udp;
    if (scheme.empty() || scheme == "http" || scheme == "ws" || is_secure()) return Protocol::http;
    throw std::invalid_argument("a URL starts with http://, https://, tcp://, udp:// or a slash");
  }

  std::string scheme;
  std::string_view authority;
  std::string_view host;
  std::optional<std::uint16_t> port;
  std::string_view target;
};

// A listener on all addresses is reached at the one that the URL names.
Ip server_ip(const Ip& listened, std::string_view host) {
  if (!listened.is_unspecified()) return listened;
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  return Ip::parse(host).value_or(*Ip::parse("127.0.0.1"));
}

std::string names_of(std::span<const RouteTable* const> listeners) {
  std::vector<std::string_view> names;
  for (const RouteTable* table : listeners) names.push_back(table->listener().name);
  return fmt::to_string(fmt::join(names, ", "));
}

}  // namespace

const RouteTable& listener_for(const Description& description, std::span<const RouteTable* const> listeners) {
  const Url url(description.url);
  if (url.scheme.empty() && url.target.empty() && !url.port && !text::is_one_of('.', url.host) &&
      url.host != "localhost")
    throw std::invalid_argument(
        "give a URL, or a path that starts with a slash; `ringway locate` takes a key");
  std::vector<const RouteTable*> left(listeners.begin(), listeners.end());
  const auto narrow = [&](const auto& fits) {
    std::vector<const RouteTable*> fitting;
    for (const RouteTable* table : left) {
      if (fits(table->listener())) fitting.push_back(table);
    }
    if (!fitting.empty()) left = fitting;
    return !fitting.empty();
  };
  const auto refuse = [&](std::string_view what) {
    return std::invalid_argument(fmt::format("no listener {}; there are: {}", what, names_of(listeners)));
  };
  using config::Listener;
  if (!description.listener.empty() &&
      !narrow([&](const Listener& one) { return one.name == description.listener; }))
    throw refuse(fmt::format("is named \"{}\"", description.listener));
  const auto has_port = [&](const Listener& one) {
    return one.listen.port == url.port.value_or(url.is_secure() ? 443 : 80);
  };
  if (!narrow([&](const Listener& one) { return one.protocol == url.protocol(); }))
    throw refuse("speaks that URL's protocol");
  // A port may be mapped on the way, which leaves no doubt only where there is one listener.
  if (!url.authority.empty() && !narrow(has_port) && url.port && left.size() > 1)
    throw refuse(fmt::format("has port {}", *url.port));
  narrow([&](const Listener& one) { return one.tls.has_value() == url.is_secure(); });
  narrow([&](const Listener& one) { return one.listen.text() == url.authority; });
  return *left.front();
}

SampleRequest::SampleRequest(const Description& description, const RouteTable& listener)
    : listener_(listener.listener()), body_(description.body) {
  const auto client = Ip::parse(description.client.empty() ? "127.0.0.1" : description.client);
  if (!client)
    throw std::invalid_argument(fmt::format("the client \"{}\" is not an IP address", description.client));
  constexpr std::uint16_t some_port = 49152;
  const Url url(description.url);
  endpoints_ = {{*client, some_port}, {server_ip(listener_.listen.ip, url.host), listener_.listen.port}};
  view_.client_ip = client_ = client->text();
  view_.https = listener_.tls || url.is_secure();
  if (!Ip::parse(url.host) && (listener_.tls || listener_.protocol == Protocol::tcp))
    view_.server_name = server_name_ = text::lower(url.host);
  if (listener_.protocol != Protocol::http) return;

  write_head(description, url.authority.empty() ? "localhost" : url.authority, url.target);
  view_.head = &head_;
  if (listener.trusts(*client)) listener.believe_forwarded_fields(view_, forwarded_client_);
}

void SampleRequest::write_head(const Description& description, std::string_view authority,
                               std::string_view target) {
  if (!text::is_token(description.method)) throw std::invalid_argument("the method is not a word");
  head_.method = description.method;
  head_.has_body = body_.has_value();
  head_.target = target.starts_with('/') ? "" : "/";
  // As a browser would send it.
  for (const char letter : target) {
    if (letter > ' ' && letter <= '~') {
      head_.target += letter;
    } else {
      text::append_escape(head_.target, letter);
    }
  }
  for (std::string_view field : description.fields) {
    const bool has_colon = text::is_one_of(':', field);
    const std::string_view name = text::take_until(field, ':');
    if (!has_colon || !text::is_token(name) || std::ranges::any_of(field, text::is_control))
      throw std::invalid_argument(
          fmt::format("\"{}\" does not start a field such as \"X-User: alice\"", name));
    head_.fields.add(name, text::trim(field));
  }
  if (!head_.fields.has(http::Name::host)) head_.fields.add("Host", authority);
  if (const auto problem = http::admit_request(head_))
    throw std::invalid_argument(std::string(problem->detail));
}

void SampleRequest::read_body_for(const config::KeyRule& rule) {
  if (!body_) return;
  body_sources_.clear();
  for (const expr::Value& value : rule)
    std::ranges::copy_if(value.sources(), std::back_inserter(body_sources_), &expr::Source::is_in_body);
  body_keys_.emplace(body_sources_, head_, listener_.limits.key_body).feed(*body_);
  body_keys_->end();
  view_.body = &*body_keys_;
}

}  // namespace ringway::route
