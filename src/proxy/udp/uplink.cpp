#include "proxy/udp/uplink.hpp"

namespace ringway::proxy {
namespace {

// Later, silence is more likely a backend that never answers, and sending again would repeat what it has.
constexpr Duration opening_time = 1s;
constexpr std::size_t most_opening_bytes = std::size_t{8} * 1024;

}  // namespace

bool is_undeliverable(std::error_code error) {
  using std::errc;
  // The last is how IPv6 reports a firewall's refusal.
  return error == errc::connection_refused || error == errc::host_unreachable ||
         error == errc::network_unreachable || error == errc::permission_denied;
}

std::error_code Uplink::open(Endpoint endpoint) {
  endpoint_ = std::move(endpoint);
  if (endpoint_->resolved.size() > 1) {
    if (const auto known = commons_.preferred.find(endpoint_); known != commons_.preferred.end())
      address_ = known->second;
    opened_ = net::now();
    opening_ = std::make_unique<net::DatagramQueue>();
  }
  const std::error_code error = fall_back(connect());
  return net::is_local_shortage(error) && commons_.ports.make_room() ? fall_back(connect()) : error;
}

std::error_code Uplink::connect() {
  if (is_open()) release_port();
  close();
  net::DatagramSocket made = net::connect_datagrams(endpoint_->resolved[address_]);
  socket_ = std::move(made.fd);
  if (is_open()) watch_ = net::Loop::current().watch(socket_.get(), reader_);
  return made.error;
}

std::error_code Uplink::fall_back(std::error_code error) {
  const std::size_t addresses = endpoint_->resolved.size();
  while (is_undeliverable(error)) {
    if (++refusals_ == addresses) {
      refusals_ = 0;
      opening_.reset();
      break;
    }
    address_ = (address_ + 1) % addresses;
    if (commons_.preferred.insert_or_assign(endpoint_, address_).second)
      std::erase_if(commons_.preferred, [](const auto& entry) { return entry.first.expired(); });
    error = connect();
    if (!error && opening_) error = net::DatagramQueue(*opening_).send(socket_.get()).error;
  }
  return error;
}

net::DatagramQueue::Result Uplink::send(net::DatagramQueue& requests) {
  if (opening_ && net::now() - opened_ > opening_time) opening_.reset();
  if (opening_ && opening_->footprint() + requests.footprint() <= most_opening_bytes) opening_->add(requests);
  net::DatagramQueue::Result result = requests.send(socket_.get());
  result.error = fall_back(result.error);
  return result;
}

net::DatagramBatch Uplink::receive() {
  net::DatagramBatch batch = net::receive_datagrams(socket_.get());
  if (batch.more) watch_->repeat_input();
  if (!batch.datagrams.empty()) {
    refusals_ = 0;
    opening_.reset();
  }
  batch.error = fall_back(batch.error);
  return batch;
}

void Uplink::close() {
  watch_.reset();
  socket_ = {};
}

}  // namespace ringway::proxy
