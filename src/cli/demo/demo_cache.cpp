#include "cli/demo/demo_cache.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/core.h>

#include "net/random.hpp"
#include "net/socket_address.hpp"
#include "net/stream/socket.hpp"

namespace ringway::cli {
namespace {

// The items fit into four of the five caches, but only if each is stored once.
constexpr std::size_t item_count = 2'000;
constexpr std::size_t cache_capacity = 520;
// Mild, so that the few most popular items do not carry the hit rate by themselves.
constexpr double zipf_exponent = 0.5;
constexpr std::size_t requests_per_beat = 20;
constexpr Duration beat = 20ms;
constexpr std::size_t seconds_kept = 90;

}  // namespace

net::Fd listen_on_loopback(std::uint16_t port) {
  Address address = Address::parse("127.0.0.1:1");
  address.port = port;
  try {
    return net::listen_on(address, net::Transport::stream);
  } catch (const std::system_error&) {
    if (port == 0) throw;
    return listen_on_loopback(0);
  }
}

Address address_of(const net::Fd& socket) {
  return net::SocketAddress::local_of(socket.get()).address();
}

DemoCache::DemoCache(std::string name) : name_(std::move(name)) {
  start();
}

void DemoCache::start() {
  if (running()) return;
  if (!socket_) socket_ = net::listen_on(address_, net::Transport::stream);
  server_.emplace(socket_.get(),
                  [this](const http::Head& request, const auto& reply) { reply(serve(request)); });
}

void DemoCache::stop() {
  server_.reset();
  socket_ = {};
  cached_.clear();
  by_age_.clear();
}

http::Answer DemoCache::serve(const http::Head& request) {
  const auto found = cached_.find(request.target);
  const bool hit = found != cached_.end();
  if (hit) {
    by_age_.splice(by_age_.begin(), by_age_, found->second);
  } else {
    by_age_.push_front(request.target);
    cached_.emplace(by_age_.front(), by_age_.begin());
  }
  if (by_age_.size() > cache_capacity) {
    cached_.erase(by_age_.back());
    by_age_.pop_back();
  }
  http::Answer answer =
      http::make_answer(200, fmt::format("{} from {} ({})\n", request.target, name_, hit ? "hit" : "miss"));
  answer.head.fields.add("X-Cache", hit ? "HIT" : "MISS");
  return answer;
}

struct DemoCrowd::Visitor final : http::Channel::Listener {
  void on_head(http::Head& response) override {
    ++crowd->answers_;
    if (response.fields.find("X-Cache") == "HIT") ++crowd->hits_;
  }
  void on_data(std::string_view) override {}
  void on_end(const http::Fields&) override { channel.reset(); }
  void on_failure(const http::Failure&) override { channel.reset(); }

  DemoCrowd* crowd = nullptr;
  http::ChannelPtr channel;
};

DemoCrowd::DemoCrowd(const Address& proxy)
    : connections_(http::make_http1_pool([proxy](Duration timeout) {
        auto socket = net::make_socket();
        socket->connect({proxy}, timeout);
        return socket;
      })),
      visitors_(requests_per_beat) {
  double total = 0;
  for (std::size_t rank = 1; rank <= item_count; ++rank)
    popularity_.push_back(total += std::pow(static_cast<double>(rank), -zipf_exponent));
  send_some();
  second_.expire_in(1s);
}

DemoCrowd::~DemoCrowd() = default;

void DemoCrowd::send_some() {
  pace_.expire_in(beat);
  for (Visitor& visitor : visitors_) {
    if (visitor.channel) continue;
    const double draw = static_cast<double>(net::random_below(1U << 30)) * 0x1p-30 * popularity_.back();
    http::Head request{.method = "GET",
                       .target = fmt::format("/item/{}", std::ranges::upper_bound(popularity_, draw) -
                                                             popularity_.begin() + 1)};
    request.fields.add("Host", "demo");
    visitor.crowd = this;
    visitor.channel = connections_->open(visitor, {1s, 1s, 8192});
    visitor.channel->send_head(request);
    visitor.channel->send_end(http::no_trailers);
  }
}

void DemoCrowd::end_second() {
  second_.expire_in(1s);
  if (answers_ > 0) hit_rates_.push_back(static_cast<double>(hits_) / static_cast<double>(answers_));
  if (hit_rates_.size() > seconds_kept) hit_rates_.erase(hit_rates_.begin());
  hits_ = answers_ = 0;
}

}  // namespace ringway::cli
