// One backend's part in a replicated request.
#pragma once

#include "http/answer.hpp"
#include "proxy/http/attempt.hpp"

namespace ringway::proxy {

class Replica final : private Attempt::Observer {
 public:
  class Owner {
   public:
    virtual void on_interim(http::Head& response) = 0;
    virtual void on_answer(Replica& replica, const http::Head& response) = 0;
    /// Not while its response is held.
    virtual void on_data(const Replica& replica, std::string_view bytes) = 0;
    virtual void on_end(const Replica& replica, const http::Fields& trailers) = 0;
    virtual void on_caught_up() = 0;
    virtual void on_lost(Replica& replica, const http::Problem& problem) = 0;
    /// Once at most. The replica goes on, in case its backend wakes.
    virtual void on_silent() = 0;

   protected:
    ~Owner() = default;
  };

  /// A response that waits for the others' verdict.
  struct Held {
    http::Head head;
    net::ByteQueue body = {};
    http::Fields trailers = {};
  };

  Replica(Owner& owner, const HeldRequest& request) : attempt(request, *this), owner_(owner) {}

  void send_data(std::string_view bytes);
  void hold(const http::Head& response);
  std::unique_ptr<Held> let_go();
  /// Goes on with no client waiting for it. Returns false, and stops, if its backend has too many such.
  bool straggle();
  void stop();

  bool judged() const { return status != 0; }
  bool is_pending() const { return attempt.running() && !judged(); }
  /// Whether the upload should wait for it.
  bool lags() const;

  Attempt attempt;
  std::unique_ptr<Held> held;
  int status = 0;
  bool ended = false;

 private:
  void on_head(http::Head& response) override;
  void on_data(std::string_view bytes) override;
  void on_end(const http::Fields& trailers) override;
  void on_writable() override;
  void on_failure(const http::Failure& failure) override;
  void on_silent() override;

  Owner& owner_;
  std::size_t behind_ = 0;
  bool straggles_ = false;
  bool found_silent_ = false;
};

}  // namespace ringway::proxy
