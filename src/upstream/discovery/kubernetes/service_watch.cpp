#include "upstream/discovery/kubernetes/service_watch.hpp"

#include <algorithm>
#include <utility>

#include "base/text.hpp"
#include "net/random.hpp"
#include "telemetry/log.hpp"
#include "upstream/discovery/directory.hpp"
#include "upstream/discovery/lookup.hpp"

namespace ringway::upstream {
namespace {

constexpr Duration list_lifetime = 30s;
// The server is asked to end each watch within twice this, so one that outlasts that has lost its server.
constexpr std::chrono::seconds shortest_watch = 30s;
constexpr Duration watch_grace = 5s;
// A watch that lasted this long worked, even if it had nothing to tell.
constexpr Duration steady_watch = 1s;
// After this many tries, watches that end at once with nothing to tell are given up for a list.
constexpr unsigned most_barren_tries = 3;
// News shortens the next pause to under a second. It does not end it, as an error may follow every time.
constexpr unsigned tries_after_news = 3;
constexpr Duration first_pause = 200ms;
constexpr Duration longest_pause = 5s;
constexpr int version_expired = 410;

// From `least` to twice that, so that instances do not all come at once.
template <class Length>
Length jittered(Length least) {
  return least + Length(net::random_below(static_cast<std::uint64_t>(least.count()) + 1));
}

std::string query_value(std::string_view text) {
  std::string out;
  for (const char letter : text)
    out += text::is_alnum(letter) ? std::string(1, letter)
                                  : fmt::format("%{:02X}", static_cast<unsigned char>(letter));
  return out;
}

std::string label_of(const config::KubernetesService& service) {
  return "kubernetes:" + (service.name_space ? *service.name_space + '/' : "") + service.service;
}

}  // namespace

ServiceWatch::ServiceWatch(Directory& directory, const config::KubernetesService& service)
    : Source(Kind::kubernetes, label_of(service)),
      directory_(directory),
      service_(service),
      slices_(service) {
  request();
}

// Nothing while the name awaits its first answer.
std::optional<std::vector<Address>> ServiceWatch::addresses_of(const Address& server) {
  if (server.kind != Address::Kind::host) return std::vector{server};
  const auto lookup = directory_.find(Lookup::Wanted::addresses, server.name);
  server_name_.emplace(lookup, static_cast<Task&>(*this));
  if (!lookup->settled()) return std::nullopt;
  std::vector<Address> addresses;
  for (const Ip& ip : lookup->addresses()) addresses.push_back(Address::of({ip, server.port}));
  // Each try starts at another, so that one sick server of several cannot hold us.
  if (!addresses.empty())
    std::ranges::rotate(addresses,
                        addresses.begin() + static_cast<std::ptrdiff_t>(failures() % addresses.size()));
  return addresses;
}

void ServiceWatch::run() {
  if (step_ == Step::resolving) request();
}

void ServiceWatch::request() {
  config::ClusterAccess access;
  try {
    access = config::load_cluster_access(service_);
  } catch (const std::runtime_error& error) {
    return start_over(error.what());
  }
  step_ = Step::resolving;
  auto addresses = addresses_of(access.server);
  if (!addresses) return;
  if (addresses->empty()) return start_over(access.server.name + " does not resolve");

  // A version means nothing in another cluster or namespace, and the kubeconfig may have changed.
  const bool same_server = std::exchange(server_, access.server) == access.server;
  if (std::exchange(name_space_, access.name_space) != access.name_space || !same_server) version_.clear();
  std::string target = fmt::format(
      "/apis/discovery.k8s.io/v1/namespaces/{}/"
      "endpointslices?labelSelector=kubernetes.io%2Fservice-name%3D{}",
      name_space_, service_.service);
  Duration lifetime = list_lifetime;
  step_ = version_.empty() ? Step::listing : Step::subscribing;
  if (step_ == Step::subscribing) {
    const std::chrono::seconds length = jittered(shortest_watch);
    target += fmt::format("&watch=true&allowWatchBookmarks=true&resourceVersion={}&timeoutSeconds={}",
                          query_value(version_), length.count());
    lifetime = length + watch_grace;
  }
  request_.reset(new ApiRequest(*this, access, std::move(*addresses), target, lifetime));
}

void ServiceWatch::on_accepted() {
  if (step_ != Step::subscribing) return;
  step_ = Step::watching;
  watching_since_ = net::now();
  watching_from_ = version_;
  note_success();
  set_live(true);
}

void ServiceWatch::on_document(const boost::json::value& document) {
  step_ == Step::listing ? take_list(document) : take_event(document);
}

void ServiceWatch::take_list(JsonFields list) {
  version_ = list["metadata"]["resourceVersion"].text();
  const std::string_view kind = list["kind"].text();
  if (version_.empty() || kind == "Status") return start_over("the answer is not a list of EndpointSlices");
  slices_.clear();
  for (const JsonFields slice : list["items"].items()) slices_.put(slice, name_space_);
  publish();
  request();
}

void ServiceWatch::take_event(JsonFields event) {
  const std::string_view type = event["type"].text();
  const JsonFields object = event["object"];
  if (type == "ERROR") {
    const auto status = static_cast<int>(object["code"].number());
    return start_over(
        status == version_expired ? "" : fmt::format("status {}: {:.500}", status, object["message"].text()));
  }
  if (type == "ADDED" || type == "MODIFIED") {
    slices_.put(object, name_space_);
  } else if (type == "DELETED") {
    slices_.remove(object);
  } else if (type != "BOOKMARK") {
    return start_over("the watch sent something that is not an event");
  }
  const std::string_view version = object["metadata"]["resourceVersion"].text();
  if (!version.empty() && version != version_) {
    version_ = version;
    fruitless_tries_ = std::min(fruitless_tries_, tries_after_news);
  }
  // After the other events that came with this one.
  if (type != "BOOKMARK") publish_timer_.expire_in(0s);
}

void ServiceWatch::on_ending(const ApiRequest::Ending& ending) {
  if (step_ == Step::watching && ending.resumable) {
    // Resuming costs the server less than a list, so after news it comes sooner still.
    if (version_ != watching_from_) fruitless_tries_ = std::min(fruitless_tries_, 1U);
    if (!is_steady() && fruitless_tries_ >= most_barren_tries)
      return start_over(ending.problem.empty() ? "each watch ends at once" : ending.problem);
    if (!ending.problem.empty()) note_failure(ending.problem);
    return pause();
  }
  if (step_ == Step::subscribing && ending.status == version_expired) return start_over("");
  start_over(ending.problem.empty() ? "the answer ended early" : ending.problem, ending.retry_after);
}

// With a new list: a server that was away may have been restored to a time before our version.
void ServiceWatch::start_over(std::string problem, Duration least_pause) {
  if (!problem.empty()) note_failure(std::move(problem));
  version_.clear();
  pause(least_pause);
}

bool ServiceWatch::is_steady() const {
  return step_ == Step::watching && net::now() - watching_since_ >= steady_watch;
}

void ServiceWatch::pause(Duration least) {
  if (is_steady()) fruitless_tries_ = 0;
  step_ = Step::pausing;
  request_.reset();
  set_live(false);
  const unsigned tries = fruitless_tries_++;
  const Duration longest = std::min<Duration>(first_pause * (1 << std::min(tries, 10U)) / 2, longest_pause);
  pause_timer_.expire_in(std::max(least, tries == 0 ? 0ms : jittered(longest / 2)));
}

void ServiceWatch::publish() {
  std::vector<Discovered> joined = slices_.join(net::now());
  if (joined != members_ || !settled()) announce();
  members_ = std::move(joined);
  if (const auto release = slices_.next_release()) publish_timer_.expire_at(*release);
  std::string doubt = slices_.doubt();
  if (!doubt.empty() && doubt != doubt_) log::warn("{}: {}", name(), doubt);
  doubt_ = std::move(doubt);
}

}  // namespace ringway::upstream
