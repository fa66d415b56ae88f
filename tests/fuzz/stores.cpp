#include "stores.hpp"

#include <numeric>

#include "base/file.hpp"
#include "base/text.hpp"
#include "import/import.hpp"

namespace ringway::fuzz {
namespace {

using Action = kv::Order::Action;
using Status = kv::ReplyScanner::Status;
using kv::Wire;

std::string sent_by(const kv::Order& order) {
  return std::string(order.bytes[0]).append(order.bytes[1]).append(order.bytes[2]);
}

// Nothing unless the bytes are whole replies. A command in RESP has the form of a reply.
std::optional<std::size_t> count_replies(Wire wire, std::string_view bytes) {
  kv::ReplyScanner scanner(wire);
  std::size_t count = 0;
  for (; !bytes.empty(); ++count) {
    const auto piece = scanner.scan(bytes);
    if (!piece.is_last()) return std::nullopt;
    bytes.remove_prefix(piece.size);
  }
  return count;
}

// As a server would read them, by a way of its own: a line, and for some commands as much data as that says.
std::size_t count_memcached_commands(std::string_view bytes) {
  std::size_t count = 0;
  for (; !bytes.empty(); ++count) {
    std::string_view line = text::take_until(bytes, '\n');
    require(line.ends_with('\r') && !text::is_one_of('\0', line), "a line ends well and has no NUL");
    line.remove_suffix(1);
    std::vector<std::string_view> words;
    while (!line.empty()) words.push_back(text::take_until(line, ' '));
    const std::string name = ' ' + std::string(words.at(0)) + ' ';
    const bool stores =
        std::string_view(" set add replace append prepend cas ").find(name) != std::string::npos;
    if (!stores && name != " ms ") continue;
    require(words.at(1).size() <= 250 && (!stores || words.back() != "noreply"),
            "the server will take the line");
    const std::size_t size = text::to_number<std::size_t>(words.at(stores ? 4 : 2)).value();
    require(bytes.substr(size, 2) == "\r\n", "the data is as long as its line says");
    bytes.remove_prefix(size + 2);
  }
  return count;
}

std::size_t count_commands(Wire wire, std::string_view bytes) {
  return wire == Wire::memcached ? count_memcached_commands(bytes) : count_replies(wire, bytes).value_or(0);
}

void check_for_backends(const kv::Dialect& dialect, const kv::Order& order) {
  require(dialect.is_signed_in(), "nothing is sent for a stranger");
  if (order.unfinished) return;
  require(count_commands(dialect.wire(), sent_by(order)) ==
              1 + order.expected.skipped + (order.expected.fenced ? 1 : 0),
          "a backend gets as many commands as replies are expected");
  if (order.join == kv::Join::none || order.keys.empty()) return;
  std::vector<std::uint32_t> all(order.keys.size());
  std::iota(all.begin(), all.end(), 0);
  std::string whole;
  std::string last;
  dialect.append_part(whole, all);
  dialect.append_part(last, std::span(all).last(1));
  require(whole == sent_by(order), "the part with all keys is the command");
  require(count_commands(dialect.wire(), last) == 1 && last.find(order.keys.back()) != std::string::npos,
          "a part is one command");
}

bool commands(Wire wire, std::string_view input) {
  const kv::Terms open{.command_size = 200};
  const Transcript whole = transcribe(wire, open, input, input.size());
  require(whole == transcribe(wire, open, input, 1), "it makes no difference how the input arrives");
  transcribe(wire, {{"user", "secret"}}, input, 7);
  return !whole.to_backends.empty();
}

std::vector<std::size_t> ends_of_replies(Wire wire, std::string_view input, std::size_t step) {
  kv::ReplyScanner scanner(wire);
  std::vector<std::size_t> ends;
  for (std::size_t used = 0, arrived = 0; arrived < input.size();) {
    arrived = std::min(arrived + step, input.size());
    while (used < arrived) {
      const auto piece = scanner.scan(input.substr(used, arrived - used));
      if (piece.status == Status::malformed) return ends;
      if (piece.size == 0) break;
      used += piece.size;
      if (piece.is_last()) ends.push_back(used);
    }
  }
  return ends;
}

bool replies(std::string_view input) {
  bool any = false;
  for (const Wire wire : {Wire::resp3, Wire::memcached}) {
    const std::vector<std::size_t> ends = ends_of_replies(wire, input, input.size());
    require(ends == ends_of_replies(wire, input, 1), "it makes no difference how replies arrive");
    if (ends.size() < 2) continue;
    any = true;
    using kv::Join;
    for (const Join join : wire == Wire::memcached ? std::vector{Join::values}
                                                   : std::vector{Join::sum, Join::list, Join::all_true}) {
      std::array<kv::PartReply, 2> parts{
          {{{}, input.substr(0, ends[0])}, {{}, input.substr(ends[0], ends[1] - ends[0])}}};
      std::string joined;
      kv::join(wire, {join, {0, 1, 0}, "a b c "}, parts, joined);
      require(count_replies(wire, joined) == 1U, "any two replies join into one");
    }
  }
  return any;
}

bool import_file(std::string_view input) {
  try {
    const import::Outcome outcome =
        import::translate("twemproxy", {.path = "f", .files = import::Files({{"f", std::string(input)}})});
    require(outcome.yaml || outcome.untranslated > 0, "a file that gives nothing has a finding");
    return outcome.untranslated == 0;
  } catch (const Invalid&) {
    return false;
  }
}

}  // namespace

Transcript transcribe(Wire wire, const kv::Terms& terms, std::string_view input, std::size_t step) {
  const auto dialect =
      wire == Wire::memcached ? kv::Dialect::for_memcached(terms) : kv::Dialect::for_redis(terms);
  Transcript seen;
  for (std::size_t used = 0, arrived = 0; arrived < input.size() && !seen.hung_up;) {
    arrived = std::min(arrived + step, input.size());
    while (used < arrived && !seen.hung_up) {
      const std::string_view rest = input.substr(used, arrived - used);
      kv::Order order = dialect->read(rest);
      if (order.action == Action::wait) break;
      if (order.action >= Action::forward) {
        const std::string first = sent_by(order);
        if (order.action != Action::pass) order = dialect->read(rest);
        require(first == sent_by(order), "an order that is put off is given again");
        if (order.action != Action::pass) check_for_backends(*dialect, order);
        seen.to_backends += first;
        for (const std::string_view key : order.keys) (seen.keys += key) += ',';
        if (order.action != Action::pass) dialect->accept();
      } else if (const std::string_view reply = order.bytes[0]; !reply.empty()) {
        require(wire == Wire::memcached || count_replies(wire, reply) == 1U, "an answer is one reply");
        require(order.action != Action::refuse || reply.find('\n') == reply.size() - 1,
                "an error is one line");
        seen.to_client += reply.substr(0, order.action == Action::refuse ? reply.size() : 1);
      }
      seen.hung_up = order.ending != kv::Order::Ending::none;
      require((order.size > 0 || seen.hung_up) && order.size <= rest.size(),
              "an order uses some of the input");
      used += order.size;
    }
  }
  return seen;
}

Target redis_commands() {
  return {"redis_commands",
          [](std::string_view input) { return commands(Wire::resp2, input); },
          {"*3\r\n$3\r\nSET\r\n$1\r\na\r\n$2\r\n\r\n\r\n*5\r\n$4\r\nmset\r\n$1\r\na\r\n$0\r\n\r\n$1\r\nb\r\n$"
           "1\r\n2\r\n*0\r\n",
           "AUTH user secret\r\nMULTI\r\nSET \"a\\x41\" 'b'\r\nRENAME a b\nEXEC\r\nMGET a b c\r\nQUIT\r\n",
           "HELLO 3 AUTH user secret SETNAME n\r\nXREAD BLOCK 5 STREAMS a b 0 0\r\nEVAL s 2 a b\r\nBLMPOP 1 "
           "1 a LEFT\r\n",
           "COMMAND INFO get xinfo\r\nCOMMAND GETKEYS SORT a BY b STORE c\r\nCLIENT INFO\r\nINFO\r\nSCRIPT "
           "LOAD a\r\n",
           "*4\r\n$3\r\nSET\r\n$1\r\na\r\n$190\r\n" + std::string(190, 'x') + "\r\n$2\r\nNX\r\nGET a\r\n"}};
}

Target memcached_commands() {
  return {"memcached_commands",
          [](std::string_view input) { return commands(Wire::memcached, input); },
          {"set a 0 0 11\r\nuser secret\r\nget a  b c\r\ncas a 1 -1 2 7 noreply\r\nab\r\ngats 5 a b\ndelete "
           "noreply\r\n",
           "ms YQ== 3 b q T5\r\nget\r\nmg a v q\r\nmn\r\nma a N0\r\nincr a 1 noreply\r\ndelete a 0 "
           "noreply\r\nflush_all 1\r\n",
           "append a 0 0 190\r\n" + std::string(190, 'x') + "\r\ntouch a 1\r\nstats\r\nversion\r\nquit\r\n"}};
}

Target store_replies() {
  return {"store_replies",
          replies,
          {"*2\r\n$1\r\na\r\n$-1\r\n*1\r\n_\r\n", ":1\r\n:2\r\n-ERR a\r\n",
           "|1\r\n+a\r\n,1.5\r\n%1\r\n#t\r\n~1\r\n=5\r\ntxt:a\r\n!1\r\na\r\n*-1\r\n",
           "VALUE a 0 2\r\n\r\n\r\nVALUE c 1 0 9\r\n\r\nEND\r\nVALUE b 0 1\r\nx\r\nEND\r\nVA 1 "
           "t5\r\na\r\nHD\r\n"}};
}

Target twemproxy_file() {
  return {"twemproxy_file", import_file, {R"(a:
  listen: 127.0.0.1:1
  hash: murmur
  hash_tag: "{}"
  auto_eject_hosts: true
  timeout: 400
  redis: true
  redis_auth: x
  servers:
   - 10.0.0.1:11211:5000
   - /a.sock:1 b
b: {listen: /b 0600, distribution: modula, redis_db: 1, servers: ["::1:2:3"]}
)"}};
}

}  // namespace ringway::fuzz
