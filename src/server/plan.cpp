#include "server/plan.hpp"

#include <fmt/core.h>

#include "telemetry/log.hpp"

namespace ringway::server {
namespace {

void warn_of_expiry(std::span<const net::Identity> identities, std::vector<std::string>& warnings) {
  for (const net::Identity& identity : identities) {
    if (identity.expiry() > std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()))
      continue;
    std::string when;
    log::append_timestamp(when, identity.expiry());
    warnings.push_back(fmt::format("{}: warning: the certificate {} expired on {}", identity.file.origin,
                                   identity.file.path, when.substr(0, 10)));
  }
}

}  // namespace

Plan::Plan(config::Loaded loaded) : settings(std::move(loaded.config)), warnings(std::move(loaded.warnings)) {
  net::Authorities::review_system();
  std::vector<std::string> errors;
  const auto collecting_errors = [&](const auto& load) {
    try {
      load();
    } catch (const Invalid& invalid) {
      errors.insert(errors.end(), invalid.errors().begin(), invalid.errors().end());
    }
  };
  const auto trusted = proxy::stages::trusted_fields(settings.listeners);
  for (config::Listener& listener : std::exchange(settings.listeners, {})) {
    collecting_errors([&] {
      const auto& added = listeners.emplace_back(
          std::make_shared<proxy::ListenerPlan>(std::move(listener), settings.pools, trusted));
      if (added->tls) warn_of_expiry(added->tls->identities(), warnings);
    });
  }
  for (auto& entry : std::exchange(settings.pools, {})) {
    collecting_errors([&] {
      const auto& added = pools.emplace_back(std::move(entry.second));
      if (added.tls) warn_of_expiry(added.tls->identities(), warnings);
    });
  }
  if (!errors.empty()) throw Invalid(std::move(errors));
}

}  // namespace ringway::server
