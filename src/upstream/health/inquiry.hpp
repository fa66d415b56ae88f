// Probing a backend under suspicion. What it does with a request of ours says nothing by itself, since some
// servers hold or drop any request that they do not expect. So it is compared with a peer.
#pragma once

#include <functional>

#include "upstream/endpoint.hpp"
#include "upstream/health/condition.hpp"

namespace ringway::upstream {

class Inquiry final : private net::Retirable, private http::Channel::Listener {
 public:
  struct Terms {
    std::shared_ptr<const Endpoint> suspect;
    std::shared_ptr<const Endpoint> peer;
    std::optional<config::HealthCheck> check;  // lends its path, if it has one on the traffic's port
    Duration patience;
  };

  /// Probes again and again until it is disposed, and reports each result.
  Inquiry(Terms terms, std::function<void(Evidence)> report);
  void dispose();

 private:
  enum class Reaction : std::uint8_t { answer, failure, silence };  // the best first

  void ask(const std::shared_ptr<const Endpoint>& endpoint);
  void hang_up();
  void conclude(Reaction reaction);

  void on_head(http::Head&) override { conclude(Reaction::answer); }
  void on_data(std::string_view) override {}
  void on_end(const http::Fields&) override {}
  void on_failure(const http::Failure& failure) override;

  Terms terms_;
  std::function<void(Evidence)> report_;
  std::optional<Reaction> suspects_;  // while the peer is asked
  std::optional<Reaction> peers_;
  std::uint32_t rounds_ = 0;
  std::unique_ptr<http::ClientPool> connections_;
  http::ChannelPtr channel_;
  net::Timer patience_{[this] { conclude(Reaction::silence); }};
  net::Timer pause_{[this] { ask(suspects_ ? terms_.peer : terms_.suspect); }};
};

}  // namespace ringway::upstream
