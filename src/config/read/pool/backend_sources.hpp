// The settings of `kubernetes:` and `file:` entries. The files that they name are tried at once.
#pragma once

#include "config/section.hpp"

namespace ringway::config {

void read_kubernetes(Section& section, KubernetesService& service);
std::optional<BackendList> read_backend_list(Section& entry, const AlgorithmInfo* algorithm);

}  // namespace ringway::config
