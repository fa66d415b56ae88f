#include "net/dns/resolver.hpp"

#include <algorithm>
#include <stdexcept>

#include <ares.h>
#include <arpa/nameser.h>
#include <poll.h>
#include <resolv.h>

#include "base/text.hpp"
#include "net/socket_address.hpp"

namespace ringway::net {
namespace {

// c-ares 1.18 parses SRV records without their TTL, so libresolv reads them.
void read_services(const unsigned char* bytes, int size, Answer<Service>& answer) {
  ns_msg message;
  if (ns_initparse(bytes, size, &message) != 0) return;
  for (int i = 0; i < ns_msg_count(message, ns_s_an); ++i) {
    ns_rr record;
    if (ns_parserr(&message, ns_s_an, i, &record) != 0) break;
    answer.ttl = std::min<Duration>(answer.ttl, std::chrono::seconds(record.ttl));
    if (record.type != ns_t_srv || record.rdlength < 7) continue;
    std::array<char, NS_MAXDNAME> target{};
    if (dn_expand(bytes, bytes + size, record.rdata + 6, target.data(), target.size()) < 0) continue;
    const auto number = [&](int at) { return static_cast<std::uint16_t>(ns_get16(record.rdata + at)); };
    // A target of "." means that there is no such service.
    if (is_host_name(target.data()) && number(4) != 0) {
      answer.records.push_back({text::lower(target.data()), number(4), number(0), number(2)});
    }
  }
}

}  // namespace

class Resolver::Connection final : public Retirable, private Watch::Owner {
 public:
  Connection(Resolver& resolver, int fd)
      : resolver_(resolver), fd_(fd), watch_(Loop::current().watch(fd, *this)) {}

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
    resolver_.process(fd_, fd_);
    // Over TCP, c-ares reads once a call and expects to be called again.
    pollfd left{fd_, POLLIN, 0};
    if (watch_ && ::poll(&left, 1, 0) > 0) watch_->repeat_input();
  }

  Resolver& resolver_;
  int fd_;
  Owned<Watch> watch_;
};

template <class Record>
struct Resolver::Query {
  Resolver& resolver;
  std::function<void(Answer<Record>)> done;

  static void finish(void* argument, int status, Answer<Record> answer) {
    const std::unique_ptr<Query> query(static_cast<Query*>(argument));
    if (status == ARES_EDESTRUCTION) return;
    std::ranges::sort(answer.records);
    answer.records.erase(std::ranges::unique(answer.records).begin(), answer.records.end());
    if (answer.records.empty()) answer.error = ares_strerror(status == ARES_SUCCESS ? ARES_ENODATA : status);
    answer.conclusive = status == ARES_SUCCESS || status == ARES_ENODATA || status == ARES_ENOTFOUND;
    query->resolver.answers_.emplace_back(
        [done = std::move(query->done), answer = std::move(answer)] { done(answer); });
    query->resolver.run_this_turn();
  }
};

Resolver::Resolver(const DnsOptions& settings)
    : settings_(settings), timer_([this] { process(ARES_SOCKET_BAD, ARES_SOCKET_BAD); }) {
  // The second try waits twice as long as the first.
  ares_options options{.timeout = static_cast<int>(settings.timeout / 3ms), .tries = 2};
  options.sock_state_cb = [](void* self, int fd, int reads, int writes) {
    static_cast<Resolver*>(self)->on_socket(fd, reads != 0, writes != 0);
  };
  options.sock_state_cb_data = this;
  int status =
      ares_init_options(&channel_, &options, ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);
  if (status == ARES_SUCCESS && !settings.servers.empty()) {
    std::string servers;
    for (const IpPort& server : settings.servers) servers += (servers.empty() ? "" : ",") + server.text();
    status = ares_set_servers_ports_csv(channel_, servers.c_str());
    if (status != ARES_SUCCESS) ares_destroy(channel_);
  }
  if (status != ARES_SUCCESS)
    throw std::runtime_error(std::string("cannot set up DNS: ") + ares_strerror(status));
}

Resolver::~Resolver() {
  ares_destroy(channel_);
}

void Resolver::find_addresses(const std::string& host, Family family, std::function<void(Answer<Ip>)> done) {
  // It is loopback by definition (RFC 6761), and c-ares 1.18 leaks a little on each look-up of it.
  if (host == "localhost") {
    const Answer<Ip> loopback{{Ip::parse(family == Family::v4 ? "127.0.0.1" : "::1").value_or(Ip())}};
    return Query<Ip>::finish(new Query<Ip>{*this, std::move(done)}, ARES_SUCCESS, loopback);
  }
  const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT,
                                  .ai_family = family == Family::v4 ? AF_INET : AF_INET6};
  const auto answered = [](void* query, int status, int, ares_addrinfo* info) {
    Answer<Ip> answer;
    for (const auto* node = info != nullptr ? info->nodes : nullptr; node != nullptr; node = node->ai_next) {
      answer.records.push_back(ip_port_of(node->ai_addr).ip);
      answer.ttl = std::min<Duration>(answer.ttl, std::chrono::seconds(node->ai_ttl));
    }
    if (info != nullptr) ares_freeaddrinfo(info);
    Query<Ip>::finish(query, status, std::move(answer));
  };
  ares_getaddrinfo(channel_, host.c_str(), nullptr, &hints, answered, new Query<Ip>{*this, std::move(done)});
  run_this_turn();
}

void Resolver::find_services(const std::string& name, std::function<void(Answer<Service>)> done) {
  const auto answered = [](void* query, int status, int, unsigned char* bytes, int size) {
    Answer<Service> answer;
    if (status == ARES_SUCCESS) read_services(bytes, size, answer);
    Query<Service>::finish(query, status, std::move(answer));
  };
  ares_search(channel_, name.c_str(), ns_c_in, ns_t_srv, answered,
              new Query<Service>{*this, std::move(done)});
  run_this_turn();
}

void Resolver::run() {
  set_timer();
  // A callback may end this resolver.
  for (const auto& answer : std::exchange(answers_, {})) answer();
}

void Resolver::process(int readable, int writable) {
  ares_process_fd(channel_, readable, writable);
  run_this_turn();
}

void Resolver::set_timer() {
  timeval delay{};
  if (ares_timeout(channel_, nullptr, &delay) == nullptr) return timer_.cancel();
  timer_.expire_in(std::chrono::seconds(delay.tv_sec) + std::chrono::microseconds(delay.tv_usec) + 1ms);
}

void Resolver::on_socket(int fd, bool reads, bool writes) {
  if (!reads && !writes) {
    connections_.erase(fd);
    return;
  }
  Owned<Connection>& connection = connections_[fd];
  if (!connection) connection.reset(new Connection(*this, fd));
  if (writes) connection->want_output();
}

}  // namespace ringway::net
