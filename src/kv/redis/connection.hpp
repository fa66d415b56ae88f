// What a Redis client has set on its connection, and the commands that Ringway answers itself.
#pragma once

#include "kv/redis/commands.hpp"

namespace ringway::kv::redis {

class Connection {
 public:
  explicit Connection(const Terms& terms);

  /// For a command whose handling is `local`. The order lacks only its size.
  Order answer(const Command& command, Words words);

  Wire wire() const { return wire_; }
  bool is_signed_in() const { return signed_in_ || !terms_.login.password; }

 private:
  Order auth(Words words);
  Order hello(Words words);
  Order client(Words words);
  /// Returns the refusal, if there is one.
  std::optional<Order> set_name(std::string_view name);
  Order text_reply(std::string_view text) const;

  const Terms& terms_;
  std::int64_t id_;
  std::string name_;
  Wire wire_ = Wire::resp2;
  bool signed_in_;
};

/// Answers COMMAND from Ringway's own table.
Order describe_commands(Words words, Wire wire);

inline Order answer_with(std::string_view reply) {
  return {.action = Order::Action::answer, .bytes = {reply}};
}

/// `message` begins with the error's code, and is one line.
Order refuse_with(std::string_view message);
Order refuse_by_name(Words name, std::string_view why);
Order refuse_arity(std::string_view name);

inline std::string_view null_of(Wire wire) {
  return wire == Wire::resp3 ? "_\r\n" : "$-1\r\n";
}

}  // namespace ringway::kv::redis
