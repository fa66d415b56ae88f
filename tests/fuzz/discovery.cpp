#include "discovery.hpp"

#include <algorithm>
#include <iterator>
#include <set>

#include <boost/json/parse.hpp>
#include <sys/mman.h>

#include "base/file.hpp"
#include "config/discovery/cluster_access.hpp"
#include "net/fd.hpp"
#include "upstream/discovery/kubernetes/slices.hpp"

namespace ringway::fuzz {
namespace {

using upstream::Discovered;
using upstream::JsonFields;
using Names = config::KubernetesService::Names;

bool is_visible(std::string_view text) {
  return std::ranges::all_of(text, [](char letter) { return letter > ' ' && letter < 0x7F; });
}

// Returns whether the slices had members.
bool join_and_remove(JsonFields list, const config::KubernetesService& service) {
  upstream::Slices slices(service);
  for (const JsonFields slice : list.items()) slices.put(slice, "web");
  const net::Time start;
  const std::vector<Discovered> members = slices.join(start);
  std::set<std::string> names;
  for (const Discovered& member : members) {
    require(names.insert(member.identity.name).second, "two members have one name");
    require(is_visible(member.identity.name + member.identity.zone), "a name is not one word");
    require(!member.resolved.empty() && member.address.port != 0, "a member has no address");
  }
  require(slices.join(start) == members, "the same slices give other members");

  for (const JsonFields slice : list.items()) slices.remove(slice);
  const std::vector<Discovered> held = slices.join(start);
  const auto is_held = [](const Discovered& before, const Discovered& after) {
    return after.identity == before.identity && after.presence == upstream::Presence::absent;
  };
  require(std::ranges::equal(members, held, is_held), "a vanished member loses its place");
  require(slices.join(start + service.hold).empty(), "a member outlasts its hold");
  return !members.empty();
}

bool read_slices(std::string_view input) {
  boost::system::error_code error;
  const boost::json::value list = boost::json::parse(input, error);
  if (error) return false;
  config::KubernetesService service;
  service.service = "cache";
  service.port = "http";
  bool any = false;
  for (const Names names : {Names::pod, Names::srv, Names::dns}) {
    service.names = names;
    any = join_and_remove(list, service) || any;
  }
  return any;
}

// Such an input would have the fuzzer read any file of the machine.
bool may_name_a_file(std::string_view input) {
  for (const std::string_view key :
       {"tokenFile", "certificate-authority", "client-certificate", "client-key"}) {
    for (std::size_t at = input.find(key); at != std::string_view::npos; at = input.find(key, at + 1)) {
      if (!input.substr(at + key.size()).starts_with("-data")) return true;
    }
  }
  return false;
}

bool read_kubeconfig(std::string_view input) {
  if (may_name_a_file(input)) return false;
  const net::Fd file(::memfd_create("kubeconfig", MFD_CLOEXEC));
  require(::write(file.get(), input.data(), input.size()) == std::ssize(input), "cannot store the input");
  config::KubernetesService service;
  service.kubeconfig = "/proc/self/fd/" + std::to_string(file.get());
  try {
    const config::ClusterAccess access = config::load_cluster_access(service);
    require(is_visible(access.token + access.path_prefix + access.server.authority() + access.name_space),
            "a value could break out of its place in a request");
    return true;
  } catch (const Invalid&) {
    return false;
  }
}

}  // namespace

Target endpoint_slices() {
  return {
      "endpoint_slices",
      read_slices,
      {R"([{"metadata":{"name":"a"},"ports":[{"name":"m","port":9},{"name":"http","port":80}],"endpoints":[
{"addresses":["10.0.0.1"],"targetRef":{"name":"cache-10"},"hostname":"H","zone":"z","conditions":{"ready":false}},
{"addresses":["10.0.0.2"],"conditions":{"serving":true,"terminating":true}},{"addresses":[]}]},
{"metadata":{"name":"b"},"ports":[{"name":"http","port":81}],"endpoints":[
{"addresses":["fd00::"],"targetRef":{"name":"cache-10"},"conditions":null}]},{"endpoints":null,"ports":null}])"}};
}

Target kubeconfig() {
  return {"kubeconfig",
          read_kubeconfig,
          {R"(current-context: a
contexts: [{name: a, context: {cluster: c, user: u, namespace: web}}]
clusters: [{name: c, cluster: {server: "http://[::1]:8001/k8s/"}}]
users: [{name: u, user: {token: "a.b-c", exec: null}}]
)",
           R"({"current-context": "a", "contexts": [{"name": "a", "context": {"cluster": "c", "user": "u"}}],
"clusters": [{"name": "c", "cluster": {"server": "https://api.test", "insecure-skip-tls-verify": false,
  "tls-server-name": "b.test", "certificate-authority-data": "LS0tLS1CRUdJTg=="}}],
"users": [{"name": "u", "user": {"client-certificate-data": "YQ==", "client-key-data": "YWI="}}]})"}};
}

}  // namespace ringway::fuzz
