// An unsafe request other than a delete. It is sent as in any pool, and noted before its client is answered.
#include "proxy/http/moves/escort.hpp"
#include "upstream/moves/write_note.hpp"

namespace ringway::proxy::moves {
namespace {

class Write final : public Escort {
 public:
  explicit Write(Outset& outset)
      : Escort(outset),
        note_(std::in_place, pool().snapshot(), outset.passage, pool().counters().moves,
              replicas_of(outset.permits)) {
    forward(outset);
  }

 private:
  void on_response_head(http::Head& response) override {
    if (!response.is_interim()) settle(response.status);
    Escort::on_response_head(response);
  }

  void on_backend_problem(const http::Problem& problem) override {
    settle(unknown);
    Escort::on_backend_problem(problem);
  }

  void dispose() override {
    settle(unknown);
    Escort::dispose();
  }

  // A refused write has changed nothing, and must not hide what the former owner holds.
  void settle(int status) {
    const auto note = std::exchange(note_, std::nullopt);
    if (!note) return;
    const std::uint32_t writer = lease() ? upstream::backend_id(lease()->name()) : 0;
    if (status < 400) {
      note->took_effect(writer);
    } else if (status >= 500 && forwarder_->was_sent()) {
      note->may_have_taken_effect(writer);
    }
  }

  static constexpr int unknown = 500;

  std::optional<upstream::WriteNote> note_;  // until it is settled
};

}  // namespace

net::Owned<Forwarder> escort_write(Outset& outset) {
  return net::Owned<Forwarder>(new Write(outset));
}

}  // namespace ringway::proxy::moves
