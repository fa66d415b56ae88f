#include "server/resources.hpp"

#include <fstream>
#include <thread>

#include <sched.h>
#include <sys/resource.h>

#include "base/text.hpp"

namespace ringway::server {
namespace {

namespace fs = std::filesystem;

// No limit reads "max" in version 2 and -1 in version 1.
std::optional<std::size_t> quota_in(const fs::path& folder) {
  long quota = 0;
  long period = 0;
  if (!(std::ifstream(folder / "cpu.max") >> quota >> period)) {
    std::ifstream(folder / "cpu.cfs_quota_us") >> quota;
    std::ifstream(folder / "cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? std::optional<std::size_t>((quota + period - 1) / period) : std::nullopt;
}

}  // namespace

std::optional<std::size_t> cgroup_cores(const fs::path& memberships, const fs::path& mount) {
  std::optional<std::size_t> least;
  std::ifstream file(memberships);
  for (std::string line; std::getline(file, line);) {
    std::string_view path = line;
    text::take_until(path, ':');
    const std::string controllers(text::take_until(path, ':'));
    if (!controllers.empty() && (',' + controllers + ',').find(",cpu,") == std::string::npos) continue;
    // A parent's quota binds its children. In a container, only the top of the path may be mounted.
    for (fs::path group = fs::path(path).relative_path();; group = group.parent_path()) {
      if (const auto cores = quota_in(mount / controllers / group))
        least = std::min(*cores, least.value_or(*cores));
      if (group.empty()) break;
    }
  }
  return least;
}

std::size_t usable_cores() {
  cpu_set_t allowed;
  const bool known = ::sched_getaffinity(0, sizeof allowed, &allowed) == 0;
  const std::size_t cores =
      std::max<std::size_t>(known ? CPU_COUNT(&allowed) : std::thread::hardware_concurrency(), 1);
  return std::min(cores, cgroup_cores("/proc/self/cgroup", "/sys/fs/cgroup").value_or(cores));
}

std::size_t raise_descriptor_limit() {
  constexpr rlim_t enough = rlim_t{1} << 20;
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{std::max(limit.rlim_cur, std::min(limit.rlim_max, enough)), limit.rlim_max};
  return std::min(::setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur, enough);
}

}  // namespace ringway::server
