#include "net/dns/name_servers.hpp"

#include <utility>

// What replaces ares_query and its kin is missing from the versions that Debian 12 and Ubuntu 24.04 have.
#define CARES_NO_DEPRECATED
#include <ares.h>
#include <arpa/nameser.h>
#include <poll.h>

namespace ringway::net {
namespace {

// The targets of a large SRV answer, all asked for at once, would overflow the server's socket or ours.
constexpr std::size_t max_burst = 64;
// After this long without a reply the next burst goes out, so that silence for some names delays no others.
constexpr Duration burst_patience = 100ms;

// Each try waits twice as long as the one before, and together they take `timeout`.
void plan_tries(Duration timeout, ares_options& options) {
#if ARES_VERSION >= 0x012000
  // These versions shorten the first wait to as little as this, once a server has been quick.
  constexpr Duration shortest_wait = 250ms;
  options.timeout = static_cast<int>(shortest_wait.count());
  for (options.tries = 1; shortest_wait * ((1 << options.tries) - 1) < timeout;) ++options.tries;
  // They also wait no more than five seconds at a time.
  options.tries += static_cast<int>(timeout / 5s);
#else
  options.timeout = static_cast<int>(timeout / 3ms);
  options.tries = 2;
#endif
}

Reply reply_of(int status, std::span<const unsigned char> message, RecordType type) {
  using Status = Reply::Status;
  if (status == ARES_ENOTFOUND) return {Status::no_such_name};
  if (status == ARES_ENODATA) return {Status::no_records};
  if (status == ARES_ETIMEOUT) return {Status::timeout};
  auto records = status == ARES_SUCCESS ? read_records(message, type) : std::nullopt;
  if (!records) return {Status::failure};
  return {records->empty() ? Status::no_records : Status::found, std::move(*records)};
}

}  // namespace

struct NameServers::Question {
  NameServers& servers;
  std::string name;
  RecordType type;
  std::function<void(const Reply&)> done;
  Reply reply = {};
};

class NameServers::Connection final : public Retirable, private Watch::Owner {
 public:
  Connection(NameServers& servers, int fd)
      : servers_(servers), fd_(fd), watch_(Loop::current().watch(fd, *this)) {}

  void want_output() {
    watch_->want_output();
    watch_->repeat_input();
  }

  void dispose() {
    watch_.reset();
    retire();
  }

 private:
  void on_ready(Watch::Ready) override {
    servers_.process(fd_, fd_);
    // Over TCP, c-ares reads once a call and expects to be called again.
    pollfd left{fd_, POLLIN, 0};
    if (watch_ && ::poll(&left, 1, 0) > 0) watch_->repeat_input();
  }

  NameServers& servers_;
  int fd_;
  Owned<Watch> watch_;
};

NameServers::NameServers(DnsOptions settings)
    : settings_(std::move(settings)),
      burst_timer_([this] {
        in_burst_ = 0;
        run_this_turn();
      }),
      retry_timer_([this] { process(ARES_SOCKET_BAD, ARES_SOCKET_BAD); }) {}

NameServers::~NameServers() {
  restart();
}

void NameServers::open() {
  ares_options options{};
  plan_tries(settings_.timeout, options);
  options.sock_state_cb = [](void* self, int fd, int reads, int writes) {
    static_cast<NameServers*>(self)->on_socket(fd, reads != 0, writes != 0);
  };
  options.sock_state_cb_data = this;
  int given = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB;
#ifdef ARES_OPT_QUERY_CACHE
  given |= ARES_OPT_QUERY_CACHE;  // of no time at all: it would outlast max_ttl
#endif
  if (ares_init_options(&channel_, &options, given) != ARES_SUCCESS) {
    channel_ = nullptr;
    return;
  }
  std::string servers;
  for (const IpPort& server : settings_.servers) servers += (servers.empty() ? "" : ",") + server.text();
  if (!servers.empty() && ares_set_servers_ports_csv(channel_, servers.c_str()) != ARES_SUCCESS)
    ares_destroy(std::exchange(channel_, nullptr));
}

void NameServers::restart() {
  if (channel_ != nullptr) ares_destroy(std::exchange(channel_, nullptr));
  retry_timer_.cancel();
}

void NameServers::ask(std::string name, RecordType type, std::function<void(const Reply&)> done) {
  waiting_.push_back(std::make_unique<Question>(Question{*this, std::move(name), type, std::move(done)}));
  run_this_turn();
}

void NameServers::send_waiting() {
  const auto replied = [](void* argument, int status, int, unsigned char* bytes, int size) {
    auto* question = static_cast<Question*>(argument);
    question->servers.on_reply(std::unique_ptr<Question>(question), status,
                               {bytes, bytes != nullptr ? static_cast<std::size_t>(size) : 0});
  };
  if (channel_ == nullptr && !waiting_.empty()) open();
  while (!waiting_.empty() && in_burst_ < max_burst) {
    Question* question = waiting_.front().release();
    waiting_.pop_front();
    ++in_burst_;
    burst_timer_.expire_in(burst_patience);
    if (channel_ == nullptr) {
      replied(question, ARES_ENOTINITIALIZED, 0, nullptr, 0);
    } else {
      ares_query(channel_, question->name.c_str(), ns_c_in, static_cast<int>(question->type), replied,
                 question);
    }
  }
}

void NameServers::on_reply(std::unique_ptr<Question> question, int status,
                           std::span<const unsigned char> message) {
  if (in_burst_ > 0) --in_burst_;
  run_this_turn();
  if (status == ARES_EDESTRUCTION) return waiting_.push_front(std::move(question));
  question->reply = reply_of(status, message, question->type);
  answered_.push_back(std::move(question));
}

void NameServers::run() {
  send_waiting();
  set_timer();
  for (const auto& question : std::exchange(answered_, {})) question->done(question->reply);
}

void NameServers::process(int readable, int writable) {
  ares_process_fd(channel_, readable, writable);
  run_this_turn();
}

void NameServers::set_timer() {
  timeval delay{};
  if (channel_ == nullptr || ares_timeout(channel_, nullptr, &delay) == nullptr) return retry_timer_.cancel();
  retry_timer_.expire_in(std::chrono::seconds(delay.tv_sec) + std::chrono::microseconds(delay.tv_usec) + 1ms);
}

void NameServers::on_socket(int fd, bool reads, bool writes) {
  if (!reads && !writes) {
    connections_.erase(fd);
    return;
  }
  Owned<Connection>& connection = connections_[fd];
  if (!connection) connection.reset(new Connection(*this, fd));
  if (writes) connection->want_output();
}

}  // namespace ringway::net
