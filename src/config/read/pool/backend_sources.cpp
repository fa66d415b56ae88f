#include "config/read/pool/backend_sources.hpp"

#include "config/discovery/backend_list.hpp"
#include "config/discovery/cluster_access.hpp"

namespace ringway::config {
namespace {

// Not Section::read_file: these are followed without a reload.
Kind<std::string> path(const Report& report) {
  return {[&report](std::string_view text) { return report.resolve(as::name().parse(text)); }, literal};
}

bool is_port(std::string_view text) {
  if (!std::ranges::all_of(text, text::is_digit)) return is_kubernetes_label(text);
  return text::to_number<std::uint16_t>(text).value_or(0) != 0;
}

void try_loading(Section& section, std::string_view key, const std::string& file,
                 const std::function<void()>& load) {
  try {
    load();
  } catch (const Invalid& invalid) {
    section.error(key, invalid.errors().front());
    // Mending it makes the configuration worth another try.
    if (section.report().on_file) section.report().on_file(file);
  }
}

}  // namespace

void read_kubernetes(Section& section, KubernetesService& service) {
  using Names = KubernetesService::Names;
  const auto label = as::text_if(is_kubernetes_label, "a name of lower-case letters, digits and hyphens");
  section.require("service", service.service, label);
  section.read("namespace", service.name_space, label);
  section.read("port", service.port, as::text_if(is_port, "the name of a port, or a number from 1 to 65535"));
  section.read("names", service.names, as::choice<Names>({"pod", "srv", "dns"}));
  if (service.names == Names::pod) {
    section.refuse({"cluster_domain"}, "it is no part of a pod's name");
  } else {
    section.read("cluster_domain", service.cluster_domain, as::text_if(is_host_name, "a domain"));
  }
  section.read("hold", service.hold, as::duration(0s));
  section.read("kubeconfig", service.kubeconfig, path(section.report()));
  if (!section.has("kubeconfig")) return section.refuse({"context"}, "there is no kubeconfig");
  section.read("context", service.context, as::name());
  if (service.kubeconfig)
    try_loading(section, "kubeconfig", *service.kubeconfig, [&] { load_cluster_access(service); });
}

std::optional<BackendList> read_backend_list(Section& entry, const AlgorithmInfo* algorithm) {
  std::optional<std::string> file;
  entry.read("file", file, path(entry.report()));
  if (!file) return std::nullopt;
  BackendList list{*file, algorithm != nullptr ? std::string(algorithm->name) : ""};
  try_loading(entry, "file", *file, [&] { load_backends(list); });
  return list;
}

}  // namespace ringway::config
