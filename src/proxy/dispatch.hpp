// A request's, a connection's or a flow's search for a backend, and what became of it.
#pragma once

#include "http/answer.hpp"
#include "proxy/frontend.hpp"

namespace ringway::proxy {

class Dispatch {
 public:
  /// The next backend to try, if there is one and `retry.attempts` allows it. After a wait, the one waited
  /// for.
  upstream::Lease next_backend(bool last_resorts = true);

  /// A lease for each of the key's copies, empty where that is full or down. After a wait, those waited for.
  std::vector<upstream::Lease> copies(std::size_t quorum);

  /// After those gave too few: joins the pool's queue, if it has one with room and time is left. `wake`
  /// then runs when next_backend() should be asked again. `unseen` says that no backend has acted on the
  /// request, so those that refused it may be tried again in a moment.
  bool wait(net::Task& wake, bool unseen = true);
  bool is_waiting() const { return wait_ && wait_->ticket; }
  bool found_all_busy() const { return refusal_ == upstream::Refusal::busy; }
  bool has_waited() const { return wait_ != nullptr; }
  /// Must come before the pool or the key's text goes.
  void leave_queue() {
    if (is_waiting()) end_wait(upstream::Waited::left);
  }

  /// Why there was no backend.
  http::Problem problem() const;
  bool lacks_required_key() const;

  /// The parts of an access record that are the same for every protocol.
  telemetry::AccessRecord record(const Frontend& frontend, std::string_view client, std::string_view protocol,
                                 const upstream::Lease& lease) const;

  upstream::LocalPool* pool = nullptr;
  upstream::Key key;
  upstream::Tried tried;
  std::uint32_t attempts = 0;
  net::Time started = net::now();
  std::optional<net::Time> connected;

 private:
  struct Wait {
    net::Time deadline;
    net::Time joined = {};
    net::Time forgive_at = {};
    net::Clock::duration spent = {};
    std::optional<upstream::Waited> result = {};
    std::optional<upstream::Ticket> ticket = {};
  };

  std::vector<upstream::Lease> redeem();
  bool is_out_of_time() const { return wait_ && wait_->result == upstream::Waited::timeout; }
  void end_wait(upstream::Waited result);

  upstream::Refusal refusal_ = upstream::Refusal::unavailable;
  std::uint8_t quorum_ = 0;
  std::unique_ptr<Wait> wait_;
};

}  // namespace ringway::proxy
