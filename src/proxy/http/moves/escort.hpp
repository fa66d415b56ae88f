// Stands between an exchange and its forwarder. By itself it passes everything on, both ways.
#pragma once

#include "proxy/http/forwarder.hpp"
#include "upstream/select/passage.hpp"

namespace ringway::proxy::moves {

/// As the pool stands now. Nothing if its moves have ended since the request began.
std::optional<upstream::Passage> passage_of(const Dispatch& dispatch);

/// Names in `moves.header` the former owner that `told` should fill from, if there is one.
void name_source(http::Fields& fields, upstream::LocalPool& pool, const upstream::Passage& passage,
                 upstream::MemberIndex told);

/// What an escort starts from.
struct Outset {
  Forwarder::Listener& listener;
  Dispatch& dispatch;
  SendOptions options;
  Permits permits;
  const upstream::Passage& passage;
};

/// The ids of the backends that have granted a replicated request its permits.
std::vector<std::uint32_t> replicas_of(const Permits& permits);

net::Owned<Forwarder> escort_read(Outset& outset, bool for_standby);
net::Owned<Forwarder> escort_write(Outset& outset);
net::Owned<Forwarder> escort_delete(Outset& outset);
bool has_precondition(const http::Head& request);
/// Not for a replicated one.
net::Owned<Forwarder> escort_conditional_delete(Outset& outset);

/// A response that waits while another backend is asked.
struct HeldResponse {
  static constexpr std::size_t most_held = std::size_t{64} * 1024;

  http::Head head;
  net::ByteQueue body = {};
  std::optional<http::Fields> trailers = {};  // once it has ended
};

class Escort : public Forwarder, protected Forwarder::Listener, protected net::Retirable, private Addresser {
 protected:
  explicit Escort(const Outset& outset) : listener_(&outset.listener), dispatch_(outset.dispatch) {}

  /// Starts the forwarder, whose attempts name the key's former owner.
  void forward(Outset& outset);
  /// As much of it as has come. The listener may dispose of this meanwhile.
  void relay(HeldResponse& response);
  upstream::LocalPool& pool() const { return *dispatch_.pool; }

  void send_data(std::string_view bytes) override { forwarder_->send_data(bytes); }
  void send_end(const http::Fields& trailers) override { forwarder_->send_end(trailers); }
  void set_paused(bool paused) override { forwarder_->set_paused(paused); }
  bool congested() const override { return forwarder_->congested(); }
  void splice_body_to(http::Channel& client) override { forwarder_->splice_body_to(client); }
  net::StreamPtr take_stream() override { return forwarder_->take_stream(); }
  const upstream::Lease& lease() const override { return forwarder_->lease(); }
  void dispose() override;

  void on_response_head(http::Head& response) override { listener_->on_response_head(response); }
  void on_response_data(std::string_view bytes) override { listener_->on_response_data(bytes); }
  void on_response_progress(std::size_t count) override { listener_->on_response_progress(count); }
  void on_response_end(const http::Fields& trailers) override { listener_->on_response_end(trailers); }
  void on_backend_writable() override { listener_->on_backend_writable(); }
  void on_queued(bool queued) override { listener_->on_queued(queued); }
  void on_backend_problem(const http::Problem& problem) override { listener_->on_backend_problem(problem); }

  Forwarder::Listener* listener_;  // null once this is disposed
  Dispatch& dispatch_;             // valid as long as the listener
  net::Owned<Forwarder> forwarder_;

 private:
  void address_to(const upstream::LocalBackend& backend) override;

  const http::Head* request_ = nullptr;
  std::optional<http::Head> addressed_;
};

}  // namespace ringway::proxy::moves
