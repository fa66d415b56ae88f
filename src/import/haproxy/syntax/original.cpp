#include "import/haproxy/syntax/original.hpp"

#include <filesystem>

#include "base/file.hpp"
#include "base/text.hpp"

namespace ringway::import::haproxy {

std::string Server::text(std::string_view option) const {
  const auto found = options.find(option);
  return found == options.end() ? "" : found->second.value;
}

std::uint32_t Server::count(std::string_view option, std::uint32_t otherwise) const {
  const auto found = options.find(option);
  return found == options.end() ? otherwise : to_count(found->second.value, found->second.place);
}

std::optional<Duration> Server::time(std::string_view option) const {
  const auto found = options.find(option);
  return found == options.end() ? std::nullopt
                                : std::optional(to_time(found->second.value, found->second.place));
}

const Line* Proxy::setting(std::string_view key) const {
  const auto found = settings.find(key);
  return found == settings.end() ? nullptr : found->second.get();
}

bool Proxy::is_http() const {
  const Line* mode = setting("mode");
  return mode != nullptr && (*mode)[1] == "http";
}

std::optional<Duration> Proxy::timeout(std::string_view which) const {
  const Line* line = setting(fmt::format("timeout {}", which));
  const Duration time = line != nullptr ? to_time((*line)[2], line->place) : 0s;
  return time > 0s ? std::optional(time) : std::nullopt;
}

Original::Original(Job& job) : job(job), version(Version::parse(job.options.haproxy_version)) {
  if (!version && !job.options.haproxy_version.empty())
    throw Invalid({"--haproxy-version takes a release such as 2.8.5, as `haproxy -v` prints it"});
  folder_ = job.files.is_folder(job.path) ? job.path : std::filesystem::path(job.path).parent_path().string();
  read_sections(*this);
  std::set<std::string> frontends;
  for (Proxy& proxy : proxies) {
    if ((proxy.is_back && !backends_.emplace(proxy.name, &proxy).second) ||
        (proxy.is_front && !frontends.insert(proxy.name).second))
      reject(proxy.place, fmt::format("there is another section named {}", proxy.name));
    finish_proxy(proxy);
  }
}

const Proxy* Original::backend(const std::string& name) const {
  const auto found = backends_.find(name);
  return found == backends_.end() ? nullptr : found->second;
}

std::string Original::path(const std::string& written, std::string_view base) const {
  const auto found = globals.find(base);
  return absolute_from(found == globals.end() ? folder_ : absolute_from(folder_, found->second[1]), written);
}

Yaml Original::certificate(const std::string& written) const {
  const std::string file = path(written, "crt-base");
  const std::string in_place_of_suffix = std::filesystem::path(file).replace_extension(".key");
  std::string key = file;
  if (globals.contains("ssl-load-extra-del-ext") && job.files.exists(in_place_of_suffix))
    key = in_place_of_suffix;
  if (job.files.exists(file + ".key")) key = file + ".key";
  return Yaml::map({{"cert", file}, {"key", key}});
}

const std::vector<std::string>& Original::entries(const std::string& written, const Place& from) {
  const std::string file = path(written);
  if (const auto known = lists_.find(file); known != lists_.end()) return known->second;
  if (!job.files.exists(file)) unsupported("{} is not there; import on the machine that has it", file);
  std::vector<std::string>& list = lists_[file];
  for (const std::string& line : split(job.files.read(file, from), '\n')) {
    std::string_view entry = line;
    entry.remove_prefix(std::min(entry.find_first_not_of(" \t"), entry.size()));
    if (!entry.empty() && !line.starts_with('#')) list.emplace_back(entry);
  }
  return list;
}

void Original::spend(std::size_t steps, const Place& place) {
  constexpr std::size_t max_steps = 50'000'000;
  steps_ += steps;
  if (steps_ > max_steps) reject(place, "the rules are over the limit of 50 million steps to translate");
}

}  // namespace ringway::import::haproxy
