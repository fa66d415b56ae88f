// Follows a Kubernetes service: lists its EndpointSlices, and then watches for what changes after that list.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "upstream/discovery/kubernetes/api_request.hpp"
#include "upstream/discovery/kubernetes/slices.hpp"
#include "upstream/discovery/source.hpp"

namespace ringway::upstream {

class Directory;
class Lookup;

class ServiceWatch final : public Source, private ApiRequest::Handler, private net::Task {
 public:
  ServiceWatch(Directory& directory, const config::KubernetesService& service);

  void remember(const ServiceWatch& earlier) { slices_.remember(earlier.slices_); }
  const std::vector<Discovered>& members() const { return members_; }

 private:
  enum class Step : std::uint8_t {
    pausing,
    resolving,  // the API server's name
    listing,
    subscribing,
    watching,
  };

  void request();
  std::optional<std::vector<Address>> addresses_of(const Address& server);
  void run() override;
  void on_accepted() override;
  void on_document(const boost::json::value& document) override;
  void on_ending(const ApiRequest::Ending& ending) override;
  void take_list(JsonFields list);
  void take_event(JsonFields event);
  void start_over(std::string problem, Duration least_pause = 0s);
  bool is_steady() const;
  void pause(Duration least = 0s);
  void publish();

  Directory& directory_;
  config::KubernetesService service_;
  Address server_;
  std::string name_space_;
  Slices slices_;
  std::vector<Discovered> members_;
  std::string doubt_;

  Step step_ = Step::pausing;
  std::string version_;  // where a watch resumes; empty until there is a list
  unsigned fruitless_tries_ = 0;
  net::Time watching_since_;
  std::string watching_from_;  // a version
  std::optional<Subscription> server_name_;
  net::Owned<ApiRequest> request_;
  net::Timer pause_timer_{[this] { request(); }};
  net::Timer publish_timer_{[this] { publish(); }};
};

}  // namespace ringway::upstream
