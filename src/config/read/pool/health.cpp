#include <algorithm>
#include <array>

#include "config/read/value.hpp"

namespace ringway::config {
namespace {

void read_transport(Section& section, HealthCheck& check, Pool& pool) {
  if (pool.tls) {
    check.tls = true;
    section.read("tls", check.tls, as::boolean());
  } else {
    section.feature("tls", pool.check_tls, false, read_client_tls);
    check.tls = pool.check_tls.has_value();
  }
  check.protocol = pool.protocol;
  if (check.type == HealthCheck::Type::http) {
    section.read("protocol", check.protocol, http_version());
  } else {
    section.refuse({"protocol"}, "only an HTTP check has a choice");
  }
  check.send_proxy_protocol = pool.send_proxy_protocol;
  section.read("send_proxy_protocol", check.send_proxy_protocol, proxy_protocol_version());
}

void read_type(Section& section, HealthCheck& check, const Pool& pool) {
  using Type = HealthCheck::Type;
  const Type own = pool.store == Protocol::redis ? Type::redis : Type::memcached;
  if (pool.store) check.type = own;
  if (section.has("path")) check.type = Type::http;
  section.read("type", check.type, as::choice<Type>({"tcp", "http", "grpc", "redis", "memcached"}));
  if (pool.store && check.type >= Type::redis && check.type != own)
    section.error("type", "type: this pool's backends speak the other of Redis and memcached");
}

std::string from_hexadecimal(std::string_view digits) {
  std::string bytes;
  for (std::size_t i = 0; i < digits.size() || digits.empty(); i += 2) {
    const auto byte =
        i + 1 < digits.size() ? text::to_number<unsigned char>(digits.substr(i, 2), 16) : std::nullopt;
    if (!byte) throw std::invalid_argument("takes two hexadecimal digits for each byte");
    bytes += static_cast<char>(*byte);
  }
  return bytes;
}

void read_steps(Section& section, HealthCheck& check) {
  constexpr std::size_t max_steps = 64;
  section.each("steps", [&](Section& item) {
    if (check.steps.size() == max_steps)
      item.error(fmt::format("this is over the limit of {} steps", max_steps));
    HealthCheck::Step& step = check.steps.emplace_back();
    std::optional<std::string> text;
    std::optional<std::string> digits;
    item.read("send", text, as::any_text());
    item.read("send_hex", digits,
              Kind<std::string>{[&](std::string_view given) {
                                  step.send = from_hexadecimal(given);
                                  return std::string(given);
                                },
                                literal});
    item.read("expect", step.expect, as::pattern());
    if (text) step.send = *text;
    if (std::ranges::count(std::array{item.has("send"), item.has("send_hex"), item.has("expect")}, true) != 1)
      item.error(R"(a step needs exactly one of "send", "send_hex" and "expect")");
  });
}

void read_request(Section& section, HealthCheck& check) {
  section.read("method", check.method, as::method());
  section.read_pairs("headers", check.headers, [](const std::string& name) {
    if (text::iequals(as::field_name().parse(name), "Host"))
      throw std::invalid_argument(R"(give it as "host")");
    return as::field_value();
  });
}

}  // namespace

void read_health_check(Section& section, HealthCheck& check, Pool& pool) {
  using Type = HealthCheck::Type;
  read_type(section, check, pool);
  if (check.type == Type::http) {
    section.read("path", check.path, as::url_path());
    read_request(section, check);
    section.read("statuses", check.statuses.ranges, as::statuses());
    section.read("body_contains", check.body_contains, as::name());
    if (check.statuses.ranges.empty())
      section.error("statuses", "with no status listed, no check could pass");
  } else {
    section.refuse({"path", "method", "headers", "statuses", "body_contains"},
                   "this is not an HTTP check, which \"path\" would make it");
  }
  if (check.type == Type::tcp) {
    read_steps(section, check);
  } else {
    section.refuse({"steps"}, "this is not a TCP check");
  }
  if (check.type == Type::grpc) {
    section.read("service", check.service, as::name());
  } else {
    section.refuse({"service"}, "this is not a gRPC check");
  }
  if (check.type == Type::tcp) {
    section.refuse({"host"}, "a TCP check sends no request");
  } else if (check.type >= Type::redis) {
    section.refuse({"host"}, "this is not an HTTP or gRPC check");
  } else {
    section.read("host", check.host, as::authority());
  }
  section.read("port", check.port, as::integer<std::uint16_t>(1));
  const auto on_path = [](const Backend& backend) { return backend.address.kind == Address::Kind::path; };
  if (std::ranges::any_of(pool.backends, on_path)) section.refuse({"port"}, "a backend is a Unix socket");

  read_transport(section, check, pool);
  section.read("interval", check.interval, as::duration(10ms));
  section.read("timeout", check.timeout, as::duration());
  section.read("rise", check.rise, as::integer(1, 1000));
  section.read("fall", check.fall, as::integer(1, 1000));
}

}  // namespace ringway::config
