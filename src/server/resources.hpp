// What the machine lets this process use.
#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>

namespace ringway::server {

/// By CPU affinity and the cgroup's quota.
std::size_t usable_cores();

/// The tightest CPU quota, rounded up, of the cgroups that `memberships` (/proc/self/cgroup) names.
std::optional<std::size_t> cgroup_cores(const std::filesystem::path& memberships,
                                        const std::filesystem::path& mount);

/// Raises the soft limit to the hard one, and returns it.
std::size_t raise_descriptor_limit();

}  // namespace ringway::server
