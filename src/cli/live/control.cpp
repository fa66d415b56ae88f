// The commands that change the running proxy: drain, enable and reload.
#include <iostream>
#include <thread>

#include <fmt/core.h>

#include "base/formats.hpp"
#include "base/text.hpp"
#include "cli/live/api_client.hpp"
#include "cli/terminal.hpp"
#include "config/json_text.hpp"

namespace ringway::cli {
namespace {

std::optional<Duration> duration_of(std::string_view flag, const std::string& text) {
  try {
    return text.empty() ? std::nullopt : std::optional(parse_duration(text));
  } catch (const std::invalid_argument& error) {
    throw UsageError(fmt::format("{}: {}", flag, error.what()));
  }
}

class Target {
 public:
  explicit Target(const BackendArguments& arguments) : arguments_(arguments), api_(arguments) {}

  json::value look() const { return find_in(backends()); }

  bool is_last() const {
    const auto serves = [](const json::value& backend) {
      const std::string state = text_at(backend, "state");
      return (state == "up" || state == "warming") && number_at(backend, "weight") > 0;
    };
    const json::array all = backends();
    const json::value own = find_in(all);
    const bool is_drained = text_at(own, "state").starts_with("drain");
    return !is_drained && std::ranges::count_if(all, serves) == (serves(own) ? 1 : 0);
  }

  bool strands_keys() const {
    const json::value pool = api_.get(pool_path());
    return has_member(pool, "failover") && pool.at("failover") == false;
  }

  bool has_lasting_move() const {
    const json::value pool = api_.get(pool_path());
    if (!has_member(pool, "moves") || pool.at("moves").is_null()) return false;
    return std::ranges::any_of(list_at(pool.at("moves"), "active"), [](const json::value& move) {
      return member_at(move, "ends_in").is_null() || number_at(move, "ends_in") > 1;
    });
  }

  json::value order(const std::string& action) const {
    return api_.call("POST",
                     fmt::format("{}/backends/{}/{}", pool_path(), escaped(arguments_.backend), action));
  }

  void report(const json::value& backend) const {
    const auto active = static_cast<std::size_t>(number_at(backend, "active"));
    const std::string reason = text_at(backend, "reason");
    const std::string line = fmt::format(
        "pool {}: {} is {}{}, with {} in flight", arguments_.pool, arguments_.backend,
        text_at(backend, "state"), reason.empty() ? "" : " (" + reason + ")", counted(active, "request"));
    std::cout << (arguments_.json ? json_text(backend) : text::printable(line) + '\n');
  }

 private:
  std::string pool_path() const { return "pools/" + escaped(arguments_.pool); }
  json::array backends() const { return list_at(api_.get(pool_path()), "backends"); }

  json::value find_in(const json::array& all) const {
    std::vector<std::string_view> names;
    std::string_view at_that_address;
    for (const json::value& backend : all) {
      if (names.emplace_back(backend.at("name").as_string()) == arguments_.backend) return backend;
      if (text_at(backend, "address") == arguments_.backend) at_that_address = names.back();
    }
    throw std::runtime_error(fmt::format(
        "pool {} has no backend \"{}\"{}", arguments_.pool, arguments_.backend,
        at_that_address.empty() ? suggestion(arguments_.backend, names)
                                : fmt::format("; the one at that address is named \"{}\"", at_that_address)));
  }

  const BackendArguments& arguments_;
  ApiClient api_;
};

// One that is down is drained too, once nothing is in flight.
json::value wait_until_drained(const Target& target, json::value backend, std::optional<Duration> timeout) {
  const auto started = std::chrono::steady_clock::now();
  const Progress progress;
  for (; text_at(backend, "state") == "draining" || number_at(backend, "active") > 0;
       backend = target.look()) {
    if (text_at(backend, "state") == "up" || text_at(backend, "state") == "warming") break;
    const std::string left = counted(static_cast<std::size_t>(number_at(backend, "active")), "request");
    if (timeout && std::chrono::steady_clock::now() - started >= *timeout)
      throw std::runtime_error(
          fmt::format("it is still draining after {}, with {} in flight", duration_text(*timeout), left));
    Progress::show(fmt::format("{} of the keys and {} left", percent(number_at(backend, "share")), left));
    std::this_thread::sleep_for(100ms);
  }
  if (text_at(backend, "state") == "up" || text_at(backend, "state") == "warming")
    throw std::runtime_error("it has been enabled meanwhile");
  return backend;
}

void warn(std::string_view message) {
  std::cerr << "ringway: warning: " << text::printable(message) << '\n';
}

void print_messages(const json::array& messages) {
  for (const json::value& message : messages) std::cerr << printable_lines(message.as_string()) << '\n';
}

}  // namespace

int drain(const BackendArguments& arguments) {
  const auto over = duration_of("--over", arguments.over);
  const auto timeout = duration_of("--timeout", arguments.timeout);
  const Target target(arguments);
  if (!arguments.force && target.is_last())
    throw std::runtime_error(fmt::format(
        "no other backend of pool {} is up, so its requests would fail; --force drains {} all the same",
        arguments.pool, arguments.backend));
  if (target.strands_keys())
    warn(
        fmt::format("pool {} has no failover, so the keys of {} go to no other backend, and fail until "
                    "`ringway enable`",
                    arguments.pool, arguments.backend));
  const json::value backend = target.order(over ? "drain?over=" + duration_text(*over) : "drain");
  target.report(arguments.wait ? wait_until_drained(target, backend, timeout) : backend);
  if (arguments.wait && target.has_lasting_move())
    warn(
        fmt::format("pool {} remembers a move, and may still ask {} for keys that it had; keep it running "
                    "until the move is over",
                    arguments.pool, arguments.backend));
  return 0;
}

int enable(const BackendArguments& arguments) {
  const Target target(arguments);
  target.look();
  target.report(target.order("enable"));
  return 0;
}

int reload(const LiveArguments& arguments) {
  const json::value answer = ApiClient(arguments).call("POST", "reload");
  const bool reloaded = member_at(answer, "reloaded") == true;
  if (arguments.json) {
    std::cout << json_text(answer);
  } else if (reloaded) {
    if (has_member(answer, "warnings")) print_messages(list_at(answer, "warnings"));
    std::cout << "reloaded\n";
  } else {
    print_messages(list_at(answer, "errors"));
    std::cerr << "ringway: the reload was refused, and the old configuration serves on\n";
  }
  return reloaded ? 0 : 1;
}

}  // namespace ringway::cli
