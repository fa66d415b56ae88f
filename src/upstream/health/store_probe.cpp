#include "upstream/health/store_probe.hpp"

#include "upstream/health/timed_probe.hpp"

namespace ringway::upstream {
namespace {

constexpr std::size_t most_reply_size = 4096;

class StoreProbe final : public TimedProbe, private net::Stream::Handler {
 public:
  StoreProbe(const config::HealthCheck& check, net::StreamPtr stream, Done done)
      : TimedProbe(check.timeout, std::move(done)),
        wire_(check.type == config::HealthCheck::Type::redis ? kv::Wire::resp2 : kv::Wire::memcached),
        stream_(std::move(stream)) {
    const kv::Greeting asked = kv::health_check(wire_, login_of(check.credentials), check.database);
    replies_left_ = asked.replies;
    stream_->set_handler(*this);
    stream_->write(asked.bytes);
  }

 private:
  // Each reply is one line. A Redis that is loading its data answers PING with an error.
  std::size_t on_data(std::string_view bytes) override {
    const std::size_t end = bytes.find('\n');
    if (end == std::string_view::npos && bytes.size() < most_reply_size) return 0;
    const std::string_view reply = bytes.substr(0, std::min(end, most_reply_size) + 1);
    if (--replies_left_ > 0 && (reply == "+OK\r\n" || reply == "STORED\r\n")) return reply.size();
    if (replies_left_ == 0 && kv::is_healthy_reply(wire_, reply)) {
      pass();
    } else {
      fail("it answers " + kv::excerpt(reply));
    }
    return bytes.size();
  }

  void on_end() override { fail("it closed the connection without an answer"); }
  void on_error(std::error_code error) override { fail(http::Failure::of(*stream_, error)); }

  void dispose() override {
    stream_.reset();
    TimedProbe::dispose();
  }

  kv::Wire wire_;
  net::StreamPtr stream_;
  std::uint32_t replies_left_ = 0;
};

}  // namespace

net::Owned<Probe> start_store_probe(const config::HealthCheck& check, net::StreamPtr stream,
                                    Probe::Done done) {
  return net::Owned<Probe>(new StoreProbe(check, std::move(stream), std::move(done)));
}

}  // namespace ringway::upstream
