#include "cli/live/api_client.hpp"

#include <filesystem>
#include <iostream>

#include <boost/json/parse.hpp>
#include <fmt/core.h>

#include "base/text.hpp"
#include "config/load.hpp"
#include "upstream/endpoint.hpp"

namespace ringway::cli {
namespace {

// A reload answers once every new pool's names have been looked up.
constexpr Duration patience = 80s;

config::Admin admin_of(const LiveArguments& arguments) {
  const std::string path = arguments.config.empty() ? "ringway.yaml" : arguments.config;
  const bool has_file = !arguments.config.empty() || std::filesystem::exists(path);
  std::optional<config::Admin> admin = config::Admin();
  try {
    if (has_file) admin = config::load_admin(path);
  } catch (const Invalid& invalid) {
    if (arguments.admin.empty())
      throw Invalid({invalid.what(),
                     "ringway: to reach the proxy without this file, name its admin server with --admin"});
    std::cerr << "ringway: going on without a token, since " << path << " cannot be read\n";
  }
  if (arguments.admin.empty()) {
    if (admin) return *admin;
    throw UsageError(
        fmt::format("{} has \"admin: off\", so there is no API; `ringway signal reload` needs none", path));
  }
  if (!admin) admin.emplace();
  try {
    admin->listen = Address::parse(arguments.admin);
  } catch (const std::invalid_argument& error) {
    throw UsageError(fmt::format("--admin: {}", error.what()));
  }
  if (admin->listen.kind == Address::Kind::host && admin->listen.name != "localhost")
    throw UsageError("--admin takes an IP address and a port, or unix:PATH");
  return *admin;
}

// A wildcard is reached on loopback.
Address reachable(const Address& listen) {
  if (listen.kind == Address::Kind::path || (listen.kind == Address::Kind::ip && !listen.ip.is_unspecified()))
    return listen;
  const bool only_ipv6 = listen.kind == Address::Kind::ip && !listen.ip.is_v4();
  return Address::of({*Ip::parse(only_ipv6 ? "::1" : "127.0.0.1"), listen.port});
}

struct Call final : http::Channel::Listener {
  void on_head(http::Head& response) override { status = response.status; }
  void on_data(std::string_view bytes) override {
    constexpr std::size_t largest = std::size_t{1} << 30;
    body += bytes;
    if (body.size() > largest) end("its answer is over the limit of 1 GiB");
  }
  void on_end(const http::Fields&) override { end(""); }
  void on_failure(const http::Failure& failure) override { end(failure.describe()); }

  void end(std::string why) {
    problem = std::move(why);
    channel.reset();
    net::Loop::current().stop();
  }

  http::ChannelPtr channel;
  int status = 0;
  std::string body;
  std::string problem;
  net::Timer deadline{[this] { end("it has not answered in time"); }};
};

}  // namespace

ApiClient::ApiClient(const LiveArguments& arguments) : admin_(admin_of(arguments)) {}

json::value ApiClient::call(std::string_view method, const std::string& path) const {
  const Address address = reachable(admin_.listen);
  http::Head request{.method = std::string(method), .target = "/api/v1/" + path};
  request.fields.add("Host", address.kind == Address::Kind::path ? "localhost" : address.authority());
  if (admin_.token) request.fields.add("Authorization", "Bearer " + *admin_.token);

  const auto loop = net::make_epoll_loop();
  const auto endpoint = std::make_shared<upstream::Endpoint>(upstream::Endpoint{address, {address}});
  const auto connections = make_client_pool(endpoint, config::HttpVersion::http1);
  Call call;
  call.channel = connections->open(call, {3s, 0s, 64 * config::kib});
  call.channel->send_head(request);
  call.channel->send_end(http::no_trailers);
  call.deadline.expire_in(patience);
  loop->run();

  if (!call.problem.empty())
    throw std::runtime_error(fmt::format(
        "cannot reach the admin server at {}: {}. Is Ringway running with the file that -c names?",
        address.text(), call.problem));
  boost::system::error_code error;
  json::value body = json::parse(call.body, error);
  const bool is_refusal = has_member(body, "error") && body.at("error").is_string();
  if (error || (call.status != 200 && !is_refusal && !has_member(body, "reloaded")))
    throw std::runtime_error(fmt::format("what listens at {} is not Ringway's admin server", address.text()));
  if (!is_refusal) return body;
  if (call.status == 400) throw UsageError(text_at(body, "error"));
  if (call.status == 401 && admin_.token)
    throw std::runtime_error(
        "the proxy does not accept the token of admin.token_file; if that is new, `ringway signal reload` "
        "makes the proxy read it");
  throw std::runtime_error(text_at(body, "error") +
                           (call.status == 401 ? "; name the file that has admin.token_file with -c" : ""));
}

std::string escaped(std::string_view text) {
  std::string out;
  for (const char letter : text) {
    if (text::is_unreserved(letter)) {
      out += letter;
    } else {
      text::append_escape(out, letter);
    }
  }
  return out;
}

bool has_member(const json::value& object, std::string_view name) {
  return object.is_object() && object.get_object().contains(name);
}

const json::value& member_at(const json::value& object, std::string_view name) {
  if (!has_member(object, name))
    throw std::runtime_error(fmt::format("the answer has no \"{}\"; is that Ringway's admin server?", name));
  return object.at(name);
}

const json::array& list_at(const json::value& object, std::string_view name) {
  return member_at(object, name).as_array();
}

std::string text_at(const json::value& object, std::string_view name) {
  return std::string(member_at(object, name).as_string());
}

double number_at(const json::value& object, std::string_view name) {
  return member_at(object, name).to_number<double>();
}

}  // namespace ringway::cli
