// A client's request on its way to one given backend: a former owner of its key, or its standby.
#pragma once

#include "net/loop/callback.hpp"
#include "proxy/http/attempt.hpp"

namespace ringway::proxy::moves {

class Detour final : private Attempt::Observer {
 public:
  enum class Miss : std::uint8_t {
    away,    // it is down, or cannot be connected to
    busy,    // it had no room
    failed,  // it may have the request
  };

  class Owner {
   public:
    /// Only the final one.
    virtual void on_detour_head(http::Head& response) = 0;
    virtual void on_detour_data(std::string_view bytes) = 0;
    virtual void on_detour_end(const http::Fields& trailers) = 0;
    virtual void on_detour_writable() {}
    virtual void on_detour_missed(Miss miss, const http::Problem& problem) = 0;

   protected:
    ~Owner() = default;
  };

  Detour(const HeldRequest& request, Dispatch& main, Owner& owner)
      : attempt(request, *this), main_(main), owner_(owner) {}

  /// Ends the detour before. It waits in the pool's queue if the backend is full.
  void go_to(std::uint32_t backend_id);
  /// Must come before the exchange ends.
  void stop();

  Attempt attempt;

 private:
  void seek();

  void on_head(http::Head& response) override;
  void on_data(std::string_view bytes) override { owner_.on_detour_data(bytes); }
  void on_end(const http::Fields& trailers) override { owner_.on_detour_end(trailers); }
  void on_writable() override { owner_.on_detour_writable(); }
  void on_failure(const http::Failure& failure) override;
  void on_silent() override;

  Dispatch& main_;
  Owner& owner_;
  std::optional<Dispatch> search_;
  net::Callback<Detour, &Detour::seek> wake_{*this};
};

}  // namespace ringway::proxy::moves
