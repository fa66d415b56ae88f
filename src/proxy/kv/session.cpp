// A Redis or memcached client's connection.
#include "proxy/session.hpp"

#include "net/loop/callback.hpp"
#include "proxy/kv/dealer.hpp"
#include "proxy/kv/inbox.hpp"
#include "route/keys.hpp"
#include "upstream/health/store_probe.hpp"

namespace ringway::proxy {
namespace {

using Action = kv::Order::Action;

constexpr std::size_t usual_read_ahead = std::size_t{64} * 1024;
// Many clients write a whole pipeline before they read. Its commands are kept, as they are less than its
// replies.
constexpr std::size_t most_read_ahead = 16 * kv::mebibyte;
// After this long, a client that cannot write and does not read is taken to be waiting for itself.
constexpr Duration deadlock_patience = 60s;
// Closing a socket with unread input would reset it, and could destroy the last replies.
constexpr Duration linger = 1s;

class StoreSession final : public Session, private net::Stream::Handler {
 public:
  StoreSession(Sessions& sessions, Client client, net::StreamPtr stream)
      : Session(sessions),
        client_(std::move(client)),
        frontend_(client_.port->frontend),
        terms_(terms_of(frontend_->settings())),
        dialect_(is_redis() ? kv::Dialect::for_redis(terms_) : kv::Dialect::for_memcached(terms_)),
        stream_(std::move(stream)) {
    dealer_.serve(frontend_->destinations.back().pool);
    pipeline_.serve(*frontend_);
    stream_->set_handler(*this);
    set_deadline();
  }

  void drain() override {
    draining_ = true;
    wake_.run_this_turn();
  }

  void close() override { end("shutdown"); }
  const Port* port() const override { return client_.port.get(); }

 private:
  enum class Stage : std::uint8_t {
    reading,
    stalled,    // its next command waits for the pipeline
    leaving,    // it takes no more commands
    lingering,  // all replies have been written
  };

  static kv::Terms terms_of(const config::Listener& settings) {
    return {upstream::login_of(settings.credentials), settings.limits.command_size};
  }

  bool is_redis() const { return frontend_->settings().protocol == config::Protocol::redis; }

  std::size_t on_data(std::string_view bytes) override {
    if (stage_ >= Stage::leaving) return bytes.size();
    received_ += bytes.size();
    if (inbox_.empty()) {
      inbox_.append(bytes.substr(take_commands(bytes)));
    } else {
      inbox_.append(bytes);
      if (stage_ == Stage::reading) inbox_.drop(take_commands(inbox_.view()));
    }
    review();
    return bytes.size();
  }

  void on_wake() {
    if (pipeline_.broken() != Pipeline::Break::none) return break_off();
    if (stage_ == Stage::stalled) inbox_.drop(take_commands(inbox_.view()));
    review();
  }

  // Returns how much of the input it used.
  std::size_t take_commands(std::string_view input) {
    pipeline_.unlink();
    stage_ = Stage::stalled;
    if (client_.port->frontend != frontend_ && !follow_reload()) return 0;
    std::size_t used = 0;
    while (used < input.size()) {
      if (dealer_.is_uploading() ? !dealer_.can_pass() : !pipeline_.has_room()) return used;
      const kv::Order order = dialect_->read(input.substr(used));
      if (order.action == Action::wait) break;
      if (!carry_out(order)) return used;
      used += order.size;
      if (order.ending == kv::Order::Ending::none) continue;
      stage_ = Stage::leaving;
      return input.size();
    }
    stage_ = Stage::reading;
    return used;
  }

  bool carry_out(const kv::Order& order) {
    if (order.action == Action::forward || order.action == Action::broadcast) {
      if (!dealer_.send(order)) return false;
      dialect_->accept();
    } else if (order.action == Action::pass) {
      dealer_.pass(order);
    } else if (order.action != Action::skip) {
      if (order.wrong_password) frontend_->counters.count(ListenerError::bad_password);
      if (order.ending == kv::Order::Ending::bad_command) {
        frontend_->counters.count(ListenerError::bad_command);
        error_ = "bad_command";
        dealer_.abandon_upload();
      }
      pipeline_.answer(order.bytes[0],
                       order.action == Action::answer ? CommandResult::local : CommandResult::refused);
    }
    return true;
  }

  // Returns false if commands in flight must end first.
  bool follow_reload() {
    const auto& next = client_.port->frontend;
    // A command that has begun is read to its end by the limits that it began under.
    if (dealer_.is_uploading()) return true;
    if (const auto& pool = next->destinations.back().pool; pool != dealer_.pool()) {
      if (!pipeline_.empty()) return false;
      dealer_.serve(pool);
    }
    frontend_ = next;
    terms_ = terms_of(frontend_->settings());
    pipeline_.serve(*frontend_);
    return true;
  }

  // Decides what to wait for next.
  void review() {
    if (stage_ == Stage::lingering) return;
    if (input_ended_) dealer_.unblock();
    if (input_ended_ && stage_ == Stage::reading) dealer_.abandon_upload();
    const bool is_between_commands = inbox_.empty() && !dialect_->is_midway() && received_ > 0;
    if (stage_ == Stage::reading && (input_ended_ || (draining_ && is_between_commands)))
      stage_ = Stage::leaving;
    pipeline_.watch(stage_ != Stage::reading);
    if (stage_ == Stage::leaving && pipeline_.empty() && !pipeline_.is_unread()) return say_goodbye();
    // Only reading shows that a blocked client has left.
    const std::size_t most =
        pipeline_.is_unread() || dealer_.is_blocked() ? most_read_ahead : usual_read_ahead;
    paused_ = stage_ == Stage::stalled && inbox_.view().size() >= most;
    if (paused_) {
      stream_->pause();
    } else {
      stream_->resume();
    }
    set_deadline();
  }

  void set_deadline() {
    const config::Listener::Timeouts& timeouts = frontend_->settings().timeouts;
    if (!dialect_->is_signed_in()) return timer_.expire_at(started_ + timeouts.header);
    // A connection that was accepted just before a drain still gets its first command served.
    if (draining_ && received_ == 0) return timer_.expire_in(linger);
    if (paused_ || stage_ == Stage::leaving) return timer_.expire_in(deadlock_patience);
    if (timeouts.idle == 0s) return timer_.cancel();
    timer_.expire_in(timeouts.idle);
  }

  void on_timeout() {
    if (stage_ == Stage::lingering || (draining_ && received_ == 0)) return end(error_);
    const bool is_stuck = paused_ || stage_ == Stage::leaving;
    if (dialect_->is_signed_in()) {
      const bool awaits_backend = !pipeline_.is_unread() && !dealer_.is_uploading() &&
                                  (!pipeline_.empty() || stage_ == Stage::stalled);
      if (awaits_backend) return set_deadline();
      if (timer_.extend_to(stream_->last_sent() +
                           (is_stuck ? deadlock_patience : frontend_->settings().timeouts.idle)))
        return;
    }
    frontend_->counters.count(is_stuck ? ListenerError::unread_replies : ListenerError::timeout);
    end(is_stuck ? "unread_replies" : "timeout");
  }

  void on_writable() override { pipeline_.on_client_writable(); }

  void on_end() override {
    input_ended_ = true;
    if (stage_ == Stage::lingering) return end(error_);
    review();
  }

  void on_error(std::error_code) override { end(stage_ == Stage::lingering ? error_ : "client_closed"); }

  void say_goodbye() {
    if (input_ended_) return end(error_);
    stage_ = Stage::lingering;
    stream_->resume();
    stream_->shutdown();
    timer_.expire_in(linger);
  }

  void break_off() {
    const bool is_unread = pipeline_.broken() == Pipeline::Break::unread_replies;
    if (is_unread) frontend_->counters.count(ListenerError::unread_replies);
    end(is_unread ? "unread_replies" : "reply_cut_short");
  }

  void end(std::string_view error) {
    timer_.cancel();
    pipeline_.abandon();
    wake_.cancel_run();
    if (frontend_->access_log.enabled()) log(error);
    dealer_.serve(nullptr);
    stream_.reset();
    finish();
  }

  void log(std::string_view error) const {
    const std::string address = route::client_text(client_.endpoints);
    telemetry::AccessRecord record{frontend_->settings().name, address, is_redis() ? "REDIS" : "MEMCACHED"};
    record.host = client_.server_name();
    record.error = error;
    record.received = received_;
    record.sent = stream_->sent_total();
    record.started = started_;
    record.pool = dealer_.pool()->name();
    frontend_->access_log.write(record);
  }

  Client client_;
  std::shared_ptr<const Frontend> frontend_;
  kv::Terms terms_;
  std::unique_ptr<kv::Dialect> dialect_;
  net::StreamPtr stream_;
  net::Callback<StoreSession, &StoreSession::on_wake> wake_{*this};
  Pipeline pipeline_{*stream_, wake_};
  Dealer dealer_{*dialect_, pipeline_, *client_.port};
  Inbox inbox_;
  net::Timer timer_{[this] { on_timeout(); }};
  net::Time started_ = net::now();
  std::uint64_t received_ = 0;
  std::string_view error_;
  Stage stage_ = Stage::reading;
  bool input_ended_ = false;
  bool draining_ = false;
  bool paused_ = false;
};

}  // namespace

Session& start_store_session(Sessions& sessions, Client client, net::StreamPtr stream) {
  return *new StoreSession(sessions, std::move(client), std::move(stream));
}

}  // namespace ringway::proxy
