// COMMAND, which lists what works through Ringway.
#include "kv/redis/connection.hpp"
#include "kv/redis/resp.hpp"

namespace ringway::kv::redis {
namespace {

using text::iequals;

// Each entry is some sixty bytes, for a name that may be nine.
constexpr std::size_t most_described = 1024;

// Those of a family, or for no family those that stand alone.
std::vector<const Command*> members_of(std::string_view family) {
  std::vector<const Command*> members;
  for (const Command& command : commands()) {
    const std::size_t bar = command.name.find('|');
    if (command.handling != Handling::refused &&
        command.name.substr(0, bar == std::string_view::npos ? 0 : bar) == family)
      members.push_back(&command);
  }
  return members;
}

void append_flags(std::string& out, const Command& command, char set) {
  const bool blocks =
      command.handling >= Handling::blocks_by_last && command.handling <= Handling::blocks_by_option;
  const bool movable = command.keys.more != KeyPlaces::More::none;
  append_header(out, set, (blocks ? 1 : 0) + (movable ? 1 : 0));
  if (blocks) out += "+blocking\r\n";
  if (movable) out += "+movablekeys\r\n";
}

void append_entries(std::string& out, const std::vector<const Command*>& listed, Wire wire) {
  const char set = wire == Wire::resp3 ? '~' : '*';
  append_header(out, '*', std::ssize(listed));
  for (const Command* command : listed) {
    if (command == nullptr || command->handling == Handling::refused) {
      out += null_of(wire);
      continue;
    }
    append_header(out, '*', 10);
    append_bulk(out, command->name);
    append_header(out, ':', command->arity);
    append_flags(out, *command, set);
    for (const int place : {command->keys.first, command->keys.last, command->keys.step})
      append_header(out, ':', place);
    // No ACL categories, tips or key specifications.
    for (int empty = 0; empty < 3; ++empty) append_header(out, set, 0);
    const bool is_family = command->handling == Handling::family;
    append_entries(out, is_family ? members_of(command->name) : std::vector<const Command*>(), wire);
  }
}

Order list_keys(Words words, Scratch& scratch) {
  const Command* command = find_command(words[0]);
  if (command != nullptr && command->handling == Handling::family && words.size() > 1)
    command = find_subcommand(*command, words[1]);
  if (command == nullptr) return refuse_with("ERR Invalid command specified");
  if (!command->takes(words.size()))
    return refuse_with("ERR Invalid number of arguments specified for command");
  read_keys(*command, words, scratch.keys);
  if (scratch.keys.empty()) return refuse_with("ERR The command has no key arguments");
  append_list(scratch.text, scratch.keys);
  return answer_with(scratch.text);
}

}  // namespace

Order describe_commands(Words words, Wire wire) {
  Scratch& scratch = Scratch::get();
  std::string& out = scratch.text;
  const std::string_view what = words.size() > 1 ? words[1] : "info";
  if (iequals(what, "docs")) return answer_with(wire == Wire::resp3 ? "%0\r\n" : "*0\r\n");
  if (iequals(what, "getkeys") && words.size() > 2) return list_keys(words.subspan(2), scratch);
  std::vector<const Command*> listed = members_of("");
  if (iequals(what, "info") && words.size() <= 2 + most_described) {
    if (words.size() > 2) listed.clear();
    for (std::size_t at = 2; at < words.size(); ++at) listed.push_back(find_command(words[at]));
    append_entries(out, listed, wire);
  } else if (iequals(what, "count") && words.size() == 2) {
    append_header(out, ':', std::ssize(listed));
  } else if (iequals(what, "list") && words.size() == 2) {
    append_header(out, '*', std::ssize(listed));
    for (const Command* command : listed) append_bulk(out, command->name);
  } else {
    return refuse_by_name(words,
                          "COMMAND takes only COUNT, DOCS, GETKEYS, LIST and INFO of up to 1024 names");
  }
  return answer_with(out);
}

}  // namespace ringway::kv::redis
