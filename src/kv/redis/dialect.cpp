// From a Redis client's commands to orders.
#include <fmt/core.h>

#include "kv/redis/command_reader.hpp"
#include "kv/redis/connection.hpp"
#include "kv/redis/resp.hpp"
#include "kv/redis/transaction.hpp"

namespace ringway::kv {
namespace redis {
namespace {

using Action = Order::Action;
using Status = CommandReader::Status;

Order hang_up(std::string_view why) {
  Order order = refuse_with(fmt::format("ERR Protocol error: {}", why));
  order.ending = Order::Ending::bad_command;
  return order;
}

std::string over_limit(std::size_t limit) {
  return fmt::format("the command is over the limit of {} bytes", limit);
}

Order refuse_unknown(Words words) {
  // A web page can make a browser post commands here.
  if (text::iequals(words[0], "post") || text::iequals(words[0], "host:")) return hang_up("this is not HTTP");
  std::string quoted;
  for (std::size_t at = 1; at < words.size() && quoted.size() < 128; ++at)
    quoted += fmt::format("'{}' ", excerpt(words[at]));
  return refuse_with(
      fmt::format("ERR unknown command '{}', with args beginning with: {}", excerpt(words[0]), quoted));
}

class RedisDialect final : public Dialect {
 public:
  explicit RedisDialect(const Terms& terms) : terms_(terms), connection_(terms) {}

  Order read(std::string_view input) override {
    scratch_.clear();
    if (reader_.is_passing()) return pass(input);
    CommandReader::Result found = reader_.read(input, holds_large_ ? most_held() : most_ordinary(), scratch_);
    if (found.status == Status::large && !holds_large_ && !can_pass(found)) {
      holds_large_ = true;
      found = reader_.read(input, most_held(), scratch_);
    }
    if (found.status == Status::incomplete) return {};
    if (found.status == Status::malformed) return hang_up(found.bytes);
    const bool is_held = std::exchange(holds_large_, false);
    Order order = found.status == Status::complete ? order_for(found.bytes) : begin_large(found, is_held);
    order.size = found.size;
    due_ = order.unfinished             ? Due::passing
           : order.expected.skipped > 0 ? Due::end_of_transaction
                                        : Due::nothing;
    return order;
  }

  void accept() override {
    if (due_ == Due::end_of_transaction) transaction_.reset();
    if (due_ == Due::passing) reader_.begin_passing();
    due_ = Due::nothing;
  }

  void append_part(std::string& out, std::span<const std::uint32_t> keys) const override {
    const Words words = scratch_.words;
    const std::size_t step = (words.size() - 1) / scratch_.keys.size();
    append_header(out, '*', static_cast<std::int64_t>(1 + step * keys.size()));
    append_bulk(out, words[0]);
    for (const std::uint32_t key : keys) {
      // A word's header begins where the line of the word before it ends.
      const std::string_view before = words[key * step];
      const std::string_view last = words[(key + 1) * step];
      out.append(before.data() + before.size() + 2, static_cast<std::size_t>(last.end() - before.end()));
    }
  }

  Wire wire() const override { return connection_.wire(); }
  bool is_signed_in() const override { return connection_.is_signed_in(); }
  bool is_midway() const override { return transaction_ || reader_.is_passing(); }

 private:
  enum class Due : std::uint8_t { nothing, end_of_transaction, passing };

  std::size_t most_held() const {
    return std::min(terms_.command_size, is_signed_in() ? most_held_size : most_anonymous_size);
  }
  std::size_t most_ordinary() const { return std::min(most_held(), most_shared_size); }

  // Whether all that decides where it goes has come.
  bool can_pass(const CommandReader::Result& start) const {
    const Command* command = scratch_.words.size() > 1 ? find_command(scratch_.words[0]) : nullptr;
    return command != nullptr && command->keys.is_single() && command->takes(start.word_count) &&
           is_signed_in() && !transaction_ && reader_.known_size() <= terms_.command_size;
  }

  Order begin_large(const CommandReader::Result& start, bool is_held) {
    if (!is_signed_in()) return hang_up("a command before AUTH is too large");
    discards_ = is_held;
    if (!discards_) {
      const Words key = Words(scratch_.words).subspan(1, 1);
      return {.action = Action::forward, .bytes = {start.bytes}, .keys = key, .unfinished = true};
    }
    reader_.begin_passing();
    const bool is_over_setting = reader_.known_size() > terms_.command_size;
    return spoil(refuse_with("ERR " + over_limit(is_over_setting ? terms_.command_size : most_held())));
  }

  Order pass(std::string_view input) {
    const CommandReader::Result piece = reader_.pass(input);
    if (piece.status == Status::malformed) return hang_up(piece.bytes);
    if (piece.size == 0) return {};
    if (discards_) return {.action = Action::skip, .size = piece.size};
    if (reader_.known_size() > terms_.command_size) return hang_up(over_limit(terms_.command_size));
    return {.action = Action::pass,
            .size = piece.size,
            .bytes = {piece.bytes},
            .unfinished = reader_.is_passing()};
  }

  Order order_for(std::string_view bytes) {
    const Words words = scratch_.words;
    if (words.empty()) return {.action = Action::skip};
    const Command* command = find_command(words[0]);
    if (command == nullptr) return spoil(refuse_unknown(words));
    if (!is_signed_in() && command->name != "auth" && command->name != "hello" && command->name != "quit")
      return refuse_with("NOAUTH Authentication required.");
    if (command->handling == Handling::family && words.size() > 1) {
      command = find_subcommand(*command, words[1]);
      if (command == nullptr) return spoil(refuse_by_name(words, "it has no key, so send it to a server"));
    }
    if (!command->takes(words.size())) return spoil(refuse_arity(command->name));
    if (command->handling == Handling::transaction) return steer_transaction(command->name);

    const Reading reading = read_keys(*command, words, scratch_.keys);
    const std::string_view why = reading.why_refused.empty() ? command->why_refused : reading.why_refused;
    if (!why.empty()) return spoil(refuse_by_name(words.first(1), why));
    if (transaction_ && command->name != "quit") return queue(*command, bytes);
    if (command->handling == Handling::local) return connection_.answer(*command, words);
    if (command->keys.step == 2 && words.size() % 2 == 0) return refuse_arity(command->name);
    return {.action = command->handling == Handling::broadcast ? Action::broadcast : Action::forward,
            .bytes = {bytes},
            .keys = scratch_.keys,
            .name = command->name,
            .join = command->join,
            .blocks_for = reading.blocks_for};
  }

  Order spoil(const Order& refusal) {
    if (transaction_) transaction_->spoil();
    return refusal;
  }

  Order queue(const Command& command, std::string_view bytes) {
    const bool is_harmless = command.name == "ping" || command.name == "echo";
    if (command.handling == Handling::broadcast || (command.handling == Handling::local && !is_harmless))
      return spoil(refuse_by_name(Words(scratch_.words).first(1), "it cannot be part of a transaction"));
    if (transaction_->size() + bytes.size() > most_held())
      return spoil(
          refuse_with(fmt::format("ERR the transaction is over the limit of {} bytes", most_held())));
    transaction_->add(bytes, scratch_.keys);
    return answer_with("+QUEUED\r\n");
  }

  Order steer_transaction(std::string_view name) {
    if (name == "multi") {
      if (transaction_) return refuse_with("ERR MULTI calls can not be nested");
      transaction_ = std::make_unique<Transaction>();
      return answer_with("+OK\r\n");
    }
    const bool runs = name == "exec";
    if (!transaction_) return refuse_with(runs ? "ERR EXEC without MULTI" : "ERR DISCARD without MULTI");
    const bool is_spoiled = transaction_->is_spoiled();
    if (runs && !is_spoiled && !transaction_->empty()) return transaction_->order(scratch_.keys);
    transaction_.reset();
    if (runs && is_spoiled) return refuse_with("EXECABORT Transaction discarded because of previous errors.");
    return answer_with(runs ? "*0\r\n" : "+OK\r\n");
  }

  const Terms& terms_;
  Scratch& scratch_ = Scratch::get();
  CommandReader reader_;
  Connection connection_;
  std::unique_ptr<Transaction> transaction_;
  Due due_ = Due::nothing;
  bool holds_large_ = false;
  bool discards_ = false;  // the rest of a large command
};

}  // namespace
}  // namespace redis

std::unique_ptr<Dialect> Dialect::for_redis(const Terms& terms) {
  return std::make_unique<redis::RedisDialect>(terms);
}

}  // namespace ringway::kv
