#include "import/haproxy/rules/switching.hpp"

#include "import/haproxy/rules/acl.hpp"

namespace ringway::import::haproxy {

const Proxy& backend_named(const Original& original, const std::string& name, const Place& place) {
  const Proxy* backend = original.backend(name);
  if (backend == nullptr) reject(place, fmt::format("there is no backend named \"{}\"", name));
  return *backend;
}

std::vector<std::pair<Condition, const Proxy*>> choose_backend(const Rule& rule, const Setting& setting) {
  const Original& original = setting.original;
  const std::string& written = Words(rule.action, 1).next();
  const std::size_t first = written.find('%');
  if (first == std::string::npos)
    return {{Condition(true), &backend_named(original, written, setting.place)}};

  std::vector<std::pair<Condition, const Proxy*>> choices;
  if (written.starts_with("%[") && written.ends_with(']') && written.find("%[", 1) == std::string::npos) {
    std::vector<Call> calls = parse_calls(std::string_view(written).substr(2, written.size() - 3));
    if (const Call map = calls.back(); calls.size() > 1 && is_map(map)) {
      calls.pop_back();
      const std::optional<Text> key = read_sample(calls, setting).value;
      if (!key) return {};
      for (auto& [test, name] : map_cases(*key, map, setting))
        choices.emplace_back(Condition(std::move(test)), original.backend(name));
      choices.emplace_back(
          key->is_never_empty() ? Condition(true) : Condition(Test{*key, Test::Method::present}),
          original.backend(map[1]));
      return choices;
    }
  }
  const Text name = read_format(written, setting);
  for (const Proxy& proxy : original.proxies) {
    if (proxy.is_back && proxy.is_http() == setting.request.entrance->http &&
        proxy.name.starts_with(written.substr(0, first)))
      choices.emplace_back(Condition(Test{name, Test::Method::exact, {proxy.name}}), &proxy);
  }
  return choices;
}

}  // namespace ringway::import::haproxy
