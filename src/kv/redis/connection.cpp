#include "kv/redis/connection.hpp"

#include <atomic>

#include <fmt/core.h>

#include "kv/redis/resp.hpp"

namespace ringway::kv::redis {
namespace {

using text::iequals;

constexpr std::string_view ok = "+OK\r\n";
// Clients choose commands by it. Those of later versions are forwarded all the same.
constexpr std::string_view version = "7.0.0";
constexpr std::size_t most_name_size = 1024;

std::int64_t next_id() {
  static std::atomic<std::int64_t> last = 0;
  return ++last;
}

Order bulk_reply(std::string_view bytes) {
  std::string& out = Scratch::get().text;
  append_bulk(out, bytes);
  return answer_with(out);
}

Order wrong_password() {
  Order order = refuse_with("WRONGPASS invalid username-password pair or user is disabled.");
  order.wrong_password = true;
  return order;
}

std::string info_text(Words wanted) {
  const std::array<std::pair<std::string_view, std::string>, 4> sections{{
      {"Server", fmt::format("redis_version:{}\r\nredis_mode:standalone\r\nproxy:ringway", version)},
      {"Persistence", "loading:0"},
      {"Replication", "role:master"},
      {"Cluster", "cluster_enabled:0"},
  }};
  std::string out;
  for (const auto& section : sections) {
    const auto names_it = [&](std::string_view word) {
      return iequals(word, section.first) || iequals(word, "all") || iequals(word, "everything") ||
             iequals(word, "default");
    };
    if (wanted.empty() || std::ranges::any_of(wanted, names_it))
      out += fmt::format("{}# {}\r\n{}\r\n", out.empty() ? "" : "\r\n", section.first, section.second);
  }
  return out;
}

}  // namespace

Order refuse_with(std::string_view message) {
  std::string& out = Scratch::get().text;
  out = fmt::format("-{}\r\n", message);
  return {.action = Order::Action::refuse, .bytes = {out}};
}

Order refuse_by_name(Words name, std::string_view why) {
  return refuse_with(fmt::format("ERR '{}{}' is not supported through Ringway: {}", excerpt(name[0]),
                                 name.size() > 1 ? ' ' + excerpt(name[1]) : "", why));
}

Order refuse_arity(std::string_view name) {
  return refuse_with(fmt::format("ERR wrong number of arguments for '{}' command", name));
}

Connection::Connection(const Terms& terms)
    : terms_(terms), id_(next_id()), signed_in_(!terms.login.password) {}

Order Connection::answer(const Command& command, Words words) {
  const std::string_view name = command.name;
  if (name == "ping" && words.size() == 1) return answer_with("+PONG\r\n");
  if (name == "ping" || name == "echo") return words.size() == 2 ? bulk_reply(words[1]) : refuse_arity(name);
  if (name == "auth") return auth(words);
  if (name == "hello") return hello(words);
  if (name == "client") return client(words);
  if (name == "command") return describe_commands(words, wire_);
  if (name == "info") return text_reply(info_text(words.subspan(1)));
  if (name == "select")
    return words[1] == "0" ? answer_with(ok) : refuse_by_name(words, "there is only database 0");
  return {.action = Order::Action::answer, .bytes = {ok}, .ending = Order::Ending::quit};
}

Order Connection::auth(Words words) {
  if (words.size() > 3) return refuse_with("ERR syntax error");
  // Clients look for these words.
  if (words.size() == 2 && !terms_.login.password)
    return refuse_with("ERR AUTH <password> called without any password configured for the default user.");
  const std::string_view user = words.size() == 3 ? words[1] : "default";
  if (!terms_.login.accepts(user, words.back())) return wrong_password();
  signed_in_ = true;
  return answer_with(ok);
}

Order Connection::hello(Words words) {
  if (words.size() > 1 && words[1] != "2" && words[1] != "3")
    return refuse_with("NOPROTO unsupported protocol version");
  std::optional<std::string_view> name;
  for (std::size_t at = 2; at < words.size(); ++at) {
    if (iequals(words[at], "auth") && at + 2 < words.size()) {
      if (!terms_.login.accepts(words[at + 1], words[at + 2])) return wrong_password();
      signed_in_ = true;
      at += 2;
    } else if (iequals(words[at], "setname") && at + 1 < words.size()) {
      name = words[++at];
    } else {
      return refuse_with(fmt::format("ERR Syntax error in HELLO option '{}'", excerpt(words[at])));
    }
  }
  if (!is_signed_in()) return refuse_with("NOAUTH HELLO needs AUTH, before it or as its option.");
  if (const auto refusal = name ? set_name(*name) : std::nullopt) return *refusal;
  if (words.size() > 1) wire_ = words[1] == "3" ? Wire::resp3 : Wire::resp2;

  std::string& out = Scratch::get().text;
  const auto add = [&](std::initializer_list<std::string_view> strings) {
    for (const std::string_view bytes : strings) append_bulk(out, bytes);
  };
  out += wire_ == Wire::resp3 ? "%7\r\n" : "*14\r\n";
  add({"server", "redis", "version", version, "proto"});
  append_header(out, ':', wire_ == Wire::resp3 ? 3 : 2);
  add({"id"});
  append_header(out, ':', id_);
  add({"mode", "standalone", "role", "master", "modules"});
  append_header(out, '*', 0);
  return answer_with(out);
}

Order Connection::client(Words words) {
  const auto is = [&](std::string_view name, std::size_t count) {
    return iequals(words[1], name) && words.size() == count;
  };
  if (is("setinfo", 4)) return answer_with(ok);
  if (is("setname", 3)) return set_name(words[2]).value_or(answer_with(ok));
  if (is("getname", 2)) return name_.empty() ? answer_with(null_of(wire_)) : bulk_reply(name_);
  if (is("info", 2))
    return text_reply(fmt::format("id={} name={} db=0 resp={}\n", id_, name_, wire_ == Wire::resp3 ? 3 : 2));
  if (!is("id", 2))
    return refuse_by_name(words, "CLIENT takes only ID, INFO, GETNAME, SETNAME name and SETINFO name value");
  std::string& out = Scratch::get().text;
  append_header(out, ':', id_);
  return answer_with(out);
}

std::optional<Order> Connection::set_name(std::string_view name) {
  if (name.size() > most_name_size) return refuse_with("ERR Client names take at most 1024 bytes.");
  if (std::ranges::any_of(name, [](char letter) { return letter < '!' || letter > '~'; }))
    return refuse_with("ERR Client names cannot contain spaces, newlines or special characters.");
  name_ = name;
  return std::nullopt;
}

Order Connection::text_reply(std::string_view text) const {
  if (wire_ != Wire::resp3) return bulk_reply(text);
  std::string& out = Scratch::get().text;
  out = fmt::format("={}\r\ntxt:{}\r\n", text.size() + 4, text);
  return answer_with(out);
}

}  // namespace ringway::kv::redis
