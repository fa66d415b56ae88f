// GET and SET for Redis or memcached, nine to one, on loopback. It stops by itself.
//
//   store_load redis|memcached PORT SECONDS CLIENTS DEPTH
//
// Each client sends DEPTH commands and waits for their replies. It prints the number of commands, and the p99
// of those round trips in microseconds. Any error reply ends it.
#include <algorithm>
#include <iostream>
#include <list>
#include <random>

#include <fmt/core.h>

#include "kv/redis/resp.hpp"
#include "kv/reply_scanner.hpp"
#include "net/stream/socket.hpp"
#include "tool.hpp"

namespace ringway {
namespace {

constexpr std::size_t key_count = 10'000;
constexpr std::size_t value_size = 100;

struct Load {
  Load(kv::Wire spoken, std::size_t batch) : wire(spoken), depth(batch) {
    const std::string value(value_size, 'v');
    for (std::size_t i = 0; i < 10 * key_count; ++i) {
      const std::string key = fmt::format("user:{:07}", i / 10);
      std::string& command = commands.emplace_back();
      if (wire == kv::Wire::memcached) {
        command = i % 10 == 0 ? fmt::format("set {} 0 0 {}\r\n{}\r\n", key, value_size, value)
                              : fmt::format("get {}\r\n", key);
      } else {
        kv::redis::append_list(command, i % 10 == 0 ? std::vector<std::string>{"SET", key, value}
                                                    : std::vector<std::string>{"GET", key});
      }
    }
    std::ranges::shuffle(commands, std::mt19937(1));
  }

  kv::Wire wire;
  std::size_t depth;
  std::vector<std::string> commands;
  std::size_t sent = 0;
  std::vector<net::Clock::duration> round_trips;
};

class Caller final : private net::Stream::Handler {
 public:
  Caller(Load& load, const Address& address) : load_(load) {
    socket_->connect({address}, 5s);
    socket_->set_handler(*this);
    call();
  }

 private:
  void call() {
    for (awaited_ = 0; awaited_ < load_.depth; ++awaited_)
      socket_->write(load_.commands[load_.sent++ % load_.commands.size()]);
    started_ = net::Clock::now();
  }

  std::size_t on_data(std::string_view bytes) override {
    using Status = kv::ReplyScanner::Status;
    const kv::ReplyScanner::Piece piece = scanner_.scan(bytes);
    if (piece.status == Status::error_reply || piece.status == Status::malformed)
      throw std::runtime_error(kv::excerpt(bytes));
    if (piece.is_last() && --awaited_ == 0) {
      load_.round_trips.push_back(net::Clock::now() - started_);
      call();
    }
    return piece.size;
  }

  void on_end() override { throw std::runtime_error("the connection was closed"); }
  void on_error(std::error_code error) override { throw std::system_error(error); }

  Load& load_;
  kv::ReplyScanner scanner_{load_.wire};
  net::Owned<net::Socket> socket_ = net::make_socket();
  std::size_t awaited_ = 0;
  net::Time started_;
};

void run(const std::vector<std::string>& words) {
  Load load(words.at(1) == "redis" ? kv::Wire::resp2 : kv::Wire::memcached, std::stoul(words.at(5)));
  const auto loop = net::make_epoll_loop();
  std::list<Caller> callers;
  while (callers.size() < std::stoul(words.at(4)))
    callers.emplace_back(load, Address::parse("127.0.0.1:" + words.at(2)));
  net::Timer end([&] { loop->stop(); });
  end.expire_in(std::chrono::seconds(std::stoul(words.at(3))));
  loop->run();
  std::cout << load.round_trips.size() * load.depth << ' ' << p99_in_microseconds(load.round_trips) << '\n';
}

}  // namespace
}  // namespace ringway

int main(int count, char** words) {
  return ringway::run_tool(count, words, ringway::run);
}
