#include <random>

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "kv/redis/commands.hpp"
#include "kv/redis/resp.hpp"
#include "stores.hpp"

namespace ringway::kv {
namespace {

std::string random_bytes(std::mt19937& random, std::size_t size) {
  constexpr std::string_view awkward = "\r\n$*:-01 MNEND";
  std::string bytes(size, 'x');
  for (char& byte : std::span(bytes).first(std::min<std::size_t>(size, 40)))
    byte = awkward[random() % awkward.size()];
  return bytes;
}

TEST_CASE("commands of any size reach a backend unchanged, however they arrive") {
  std::mt19937 random(1);
  for (const Wire wire : {Wire::resp2, Wire::memcached}) {
    std::string input;
    std::string keys;
    for (std::size_t i = 0; i < 24; ++i) {
      const std::size_t size = i % 4 == 0 ? most_shared_size - 60 + i * 5 : random() % 300;
      const std::string key = fmt::format("k{}", i);
      const std::string value = random_bytes(random, size);
      if (wire == Wire::memcached) {
        input += fmt::format("set {} 0 0 {}\r\n{}\r\n", key, size, value);
      } else {
        redis::append_list(
            input, std::vector<std::string>{i % 8 == 0 ? "MSET" : "RPUSH", key, value, "other", value});
      }
      keys += key + (wire != Wire::memcached && i % 8 == 0 ? ",other," : ",");
    }
    for (const std::size_t step : {std::size_t{997}, std::size_t{65'536}, input.size()}) {
      const fuzz::Transcript seen = fuzz::transcribe(wire, {}, input, step);
      CHECK(seen.to_client.empty());
      CHECK(seen.keys == keys);
      CHECK(seen.to_backends.size() == input.size());
      CHECK((seen.to_backends == input));
    }
  }
}

std::string random_reply(std::mt19937& random, int depth) {
  const auto kind = random() % (depth == 0 ? 3 : 7);
  std::string reply;
  if (kind == 0)
    return std::array{"+OK\r\n", ":-1\r\n", "_\r\n", "$-1\r\n", "*-1\r\n", ",inf\r\n"}[random() % 6];
  if (kind < 3) {
    redis::append_bulk(reply, random_bytes(random, random() % 30));
    return reply;
  }
  const char type = "*~%|"[kind - 3];
  const auto count = static_cast<int>(random() % 4);
  redis::append_header(reply, type, count);
  for (int i = 0; i < count * (kind < 5 ? 1 : 2) + (type == '|' ? 1 : 0); ++i)
    reply += random_reply(random, depth - 1);
  return reply;
}

// What the client gets, from bytes that arrive one at a time.
std::string shown_of(Wire wire, std::string_view bytes, Expected expected) {
  ReplyScanner scanner(wire);
  std::string shown;
  for (std::size_t used = 0, arrived = 1; arrived <= bytes.size(); ++arrived) {
    const auto piece = scanner.scan(bytes.substr(used, arrived - used), expected);
    if (!piece.hidden) shown += bytes.substr(used, piece.size);
    used += piece.size;
    if (piece.is_last()) return shown;
  }
  return "no end";
}

TEST_CASE("a nested reply ends where it was made to, after those that are skipped") {
  std::mt19937 random(2);
  for (std::uint32_t round = 0; round < 2000; ++round) {
    std::string bytes;
    for (std::uint32_t i = 0; i < round % 3; ++i) bytes += random_reply(random, 1);
    const std::string reply = random_reply(random, 3);
    REQUIRE(shown_of(Wire::resp3, bytes + reply + "+next\r\n", {.skipped = round % 3}) == reply);
  }
}

TEST_CASE("a value that looks like the fence does not end a quiet command's reply") {
  CHECK(shown_of(Wire::memcached, "VA 2\r\nMN\r\nMN\r\nHD\r\n", {.fenced = true}) == "VA 2\r\nMN\r\n");
  CHECK(shown_of(Wire::memcached, "MN\r\nHD\r\n", {.fenced = true}).empty());
}

TEST_CASE("every command is found by its name, and has its keys within its least arity") {
  for (const redis::Command& command : redis::commands()) {
    INFO(std::string(command.name));
    const std::size_t bar = command.name.find('|');
    const redis::Command* found = redis::find_command(command.name.substr(0, bar));
    if (bar != std::string_view::npos) found = redis::find_subcommand(*found, command.name.substr(bar + 1));
    CHECK(found == &command);
    CHECK(command.keys.last < std::abs(command.arity));
    const bool is_counted = command.keys.more == redis::KeyPlaces::More::counted;
    CHECK(static_cast<int>(command.keys.more_at) + (is_counted ? 1 : 0) <= std::abs(command.arity));
  }
  CHECK(redis::find_command("script|load") == nullptr);
}

}  // namespace
}  // namespace ringway::kv
