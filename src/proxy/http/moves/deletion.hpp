// What the escorts of a PURGE or DELETE share. It goes to several backends in turn, so its body is held whole
// before the first, and each answer is read to its end before the next.
#pragma once

#include "proxy/http/moves/detour.hpp"
#include "proxy/http/moves/escort.hpp"
#include "upstream/moves/write_note.hpp"

namespace ringway::proxy::moves {

class Deletion : public Escort, private Detour::Owner {
 protected:
  /// The worst last.
  enum class Result : std::uint8_t { missing, deleted, refused, failed };
  static Result result_of(int status);

  static constexpr http::Problem nobody_reached{502, "destination_unavailable",
                                                "no backend of the key could be reached"};

  explicit Deletion(Outset& outset);

  /// Once the request is whole, and after each ask().
  virtual void go_on() = 0;
  virtual void on_answer(Result result, std::unique_ptr<HeldResponse> answer) = 0;
  /// It is up, and has not said.
  virtual void on_no_answer(const http::Problem& problem) = 0;

  void ask(std::uint32_t backend_id);
  std::vector<std::uint32_t> ids_of(const std::vector<upstream::MemberIndex>& members) const;
  void set_paused(bool paused) override;
  const upstream::Lease& lease() const override { return forwarder_ ? Escort::lease() : permits_.first; }
  void dispose() override;

  http::Head head_;
  HeldRequest request_;
  Permits permits_;
  std::optional<upstream::WriteNote> note_;  // until it is settled
  Detour detour_{request_, dispatch_, *this};
  std::uint32_t chosen_ = 0;  // the backend that the walk chose, unless the delete is replicated
  std::uint32_t asked_ = 0;   // the latest
  bool has_missed_one_ = false;

 private:
  void invite();
  void refuse_body();
  void end_without_body();
  void count(upstream::Asked result) const;

  void send_data(std::string_view bytes) override;
  void send_end(const http::Fields& trailers) override;
  bool congested() const override { return false; }
  void splice_body_to(http::Channel& /*client*/) override {}

  void on_detour_head(http::Head& response) override;
  void on_detour_data(std::string_view bytes) override;
  void on_detour_end(const http::Fields& trailers) override;
  void on_detour_missed(Detour::Miss miss, const http::Problem& problem) override;

  std::unique_ptr<HeldResponse> reading_;
  net::Callback<Deletion, &Deletion::invite> invitation_{*this};
  net::Callback<Deletion, &Deletion::refuse_body> refusal_{*this};
};

}  // namespace ringway::proxy::moves
