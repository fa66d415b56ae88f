// The targets for what discovery reads from Kubernetes.
#pragma once

#include "targets.hpp"

namespace ringway::fuzz {

Target endpoint_slices();
Target kubeconfig();

}  // namespace ringway::fuzz
