// The commands after a MULTI. They are kept until EXEC and then sent in one piece, so that no other client's
// command can come between them on a shared connection.
#pragma once

#include "kv/dialect.hpp"

namespace ringway::kv::redis {

class Transaction {
 public:
  /// The keys lie within the command.
  void add(std::string_view command, Words keys) {
    for (const std::string_view key : keys)
      keys_.emplace_back(commands_.size() + static_cast<std::size_t>(key.data() - command.data()),
                         key.size());
    commands_ += command;
    ++count_;
  }

  /// After an error, EXEC will run none of it.
  void spoil() { spoiled_ = true; }
  bool is_spoiled() const { return spoiled_; }
  bool empty() const { return count_ == 0; }
  std::size_t size() const { return commands_.size(); }

  Order order(std::vector<std::string_view>& keys) const {
    for (const auto& [at, size] : keys_) keys.push_back(std::string_view(commands_).substr(at, size));
    return {.action = Order::Action::forward,
            .bytes = {"*1\r\n$5\r\nMULTI\r\n", commands_, "*1\r\n$4\r\nEXEC\r\n"},
            .keys = keys,
            .name = "exec",
            .expected = {.skipped = count_ + 1}};
  }

 private:
  std::string commands_;
  std::vector<std::pair<std::uint32_t, std::uint32_t>> keys_;  // the place and size of each
  std::uint32_t count_ = 0;
  bool spoiled_ = false;
};

}  // namespace ringway::kv::redis
