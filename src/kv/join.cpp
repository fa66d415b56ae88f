#include "kv/join.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "kv/redis/resp.hpp"
#include "kv/reply_scanner.hpp"

namespace ringway::kv {
namespace {

using Kind = PartReply::Kind;

std::string_view take(std::string_view& rest, std::size_t size) {
  const std::string_view taken = rest.substr(0, size);
  rest.remove_prefix(taken.size());
  return taken;
}

std::optional<std::int64_t> take_number(std::string_view& rest, char type) {
  const redis::Header header = rest.starts_with(type) ? redis::read_header(rest) : redis::Header{};
  rest.remove_prefix(header.size);
  return header.size > 0 ? std::optional(header.number) : std::nullopt;
}

bool join_sum(std::span<PartReply> parts, std::string& out) {
  std::int64_t sum = 0;
  for (PartReply& part : parts) {
    const auto number = take_number(part.bytes, ':');
    if (!number) return false;
    sum += *number;
  }
  redis::append_header(out, ':', sum);
  return true;
}

bool join_list(Wire wire, const Split& split, std::span<PartReply> parts, std::string& out) {
  if (!std::ranges::all_of(parts, [](PartReply& part) { return take_number(part.bytes, '*').has_value(); }))
    return false;
  redis::append_header(out, '*', std::ssize(split.part_of_key));
  ReplyScanner scanner(wire);
  for (const std::uint32_t part : split.part_of_key) {
    const ReplyScanner::Piece item = scanner.scan(parts[part].bytes);
    if (!item.is_last()) return false;
    out += take(parts[part].bytes, item.size);
  }
  return std::ranges::all_of(parts, [](const PartReply& part) { return part.bytes.empty(); });
}

// Each part lists what it found in the order in which it was asked.
bool join_values(const Split& split, std::span<PartReply> parts, std::string& out) {
  constexpr std::string_view end = "END\r\n";
  std::string_view keys = split.keys;
  for (const std::uint32_t part : split.part_of_key) {
    const std::string_view key = text::take_until(keys, ' ');
    std::string_view& rest = parts[part].bytes;
    const std::size_t line_size = rest.find("\r\n");
    std::string_view line = rest.substr(0, line_size);
    if (text::take_until(line, ' ') != "VALUE" || text::take_until(line, ' ') != key) continue;
    text::take_until(line, ' ');
    const std::size_t size = text::to_number<std::uint32_t>(text::take_until(line, ' ')).value_or(0);
    out += take(rest, line_size + 2 + size + 2);
  }
  out += end;
  return std::ranges::all_of(parts, [&](const PartReply& part) { return part.bytes == end; });
}

bool join_all_true(std::span<PartReply> parts, std::string& out) {
  std::vector<bool> all;
  for (PartReply& part : parts) {
    const auto count = take_number(part.bytes, '*');
    if (!count || *count < 0 || (&part != parts.data() && *count != std::ssize(all))) return false;
    all.resize(static_cast<std::size_t>(*count), true);
    for (auto&& flag : all) flag = take_number(part.bytes, ':') == 1 && flag;
  }
  redis::append_header(out, '*', std::ssize(all));
  for (const bool flag : all) redis::append_header(out, ':', flag ? 1 : 0);
  return true;
}

bool join_replies(Wire wire, const Split& split, std::span<PartReply> parts, std::string& out) {
  switch (split.join) {
    case Join::sum:
      return join_sum(parts, out);
    case Join::list:
      return join_list(wire, split, parts, out);
    case Join::values:
      return join_values(split, parts, out);
    case Join::all_true:
      return join_all_true(parts, out);
    default:
      out += parts.front().bytes;
      return true;
  }
}

}  // namespace

PartReply::Kind join(Wire wire, const Split& split, std::span<PartReply> parts, std::string& out) {
  if (split.join == Join::reachable || split.join == Join::all_true) {
    const auto failed =
        std::ranges::partition(parts, [](const auto& part) { return part.kind != Kind::failure; });
    if (failed.size() < parts.size()) parts = parts.first(parts.size() - failed.size());
  }
  const auto bad = std::ranges::find_if(parts, [](const auto& part) { return part.kind != Kind::reply; });
  if (bad != parts.end()) {
    out += bad->bytes;
    return bad->kind;
  }
  const std::size_t start = out.size();
  if (join_replies(wire, split, parts, out)) return Kind::reply;
  out.resize(start);
  out += failure_reply(wire, "a backend's reply does not fit the command");
  return Kind::failure;
}

}  // namespace ringway::kv
