#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "config/json_text.hpp"
#include "config/read/advice.hpp"
#include "config/read/value.hpp"

namespace ringway::config {
namespace {

constexpr std::uint32_t max_count = 10'000'000;

Kind<Rate> rate() {
  const auto parse = [](std::string_view text) {
    std::string_view unit = text;
    std::string_view count = text::trim(text::take_until(unit, '/'));
    if (count.ends_with('r')) count.remove_suffix(1);  // as nginx writes it
    unit = text::trim(unit);
    if (unit.empty() || !text::to_number<std::uint64_t>(count))
      throw std::invalid_argument(fmt::format("\"{}\" is not a rate such as 10/s, 100/m or 50/10s", text));
    const std::string period = fmt::format("{}{}", text::is_digit(unit.front()) ? "" : "1", unit);
    return Rate{as::integer(1, max_count).parse(count), as::duration(1s, 24h).parse(period)};
  };
  const auto show = [](const Rate& rate) {
    const std::string period = duration_text(rate.per);
    const bool is_one_unit = period.size() == 2 && period.front() == '1';
    return literal(fmt::format("{}/{}", rate.count, period.substr(is_one_unit ? 1 : 0)));
  };
  return {parse, show};
}

// `scope` tells this listener or route from the others. Returns the text of the limit's identity.
std::string read_rate_limit(Section& section, RateLimit& limit, const Offer& offer, std::string_view scope) {
  constexpr Duration longest_debt = 365 * 24h;
  read_key(section, limit.key);
  advice::on_key(section, limit.key, std::array{offer});
  if (!limit.key.empty() && !offer.has_any(limit.key))
    section.error("key", "this traffic never has the key " + limit.key.front().text());
  section.read("on_missing_key", limit.on_missing_key,
               as::choice<RateLimit::OnMissingKey>({"client_ip", "skip"}));
  section.require("rate", limit.rate, rate());
  limit.burst = limit.rate.count;
  section.read("burst", limit.burst, as::integer(1, max_count));
  if (limit.rate.per * limit.burst / limit.rate.count > longest_debt)
    section.error("burst", "burst: at this rate it would take over a year to come back");
  section.read("delay", limit.delay, as::boolean());
  section.read("status", limit.status, as::integer<int>(400, 599));
  section.read("name", limit.name, as::name());
  limit.mark = section.mark("name");
  if (limit.name) return "name " + *limit.name;
  const json::value* key = section.shown("key");
  return fmt::format("{} {} {}", scope, key != nullptr ? json_text(*key) : "", limit.rate.per.count());
}

void read_rate_limits(Section& section, Stages& stages, const Listener& listener) {
  constexpr std::size_t max_limits = 16;
  const bool is_route = &stages != &listener.stages;
  const json::value* match = section.shown("match");
  const std::string scope = fmt::format("{} {} {}", is_route ? "route" : "listener", listener.name,
                                        match != nullptr ? json_text(*match) : "");
  const Offer offer(listener, stages);
  std::vector<RateLimit> limits;
  std::set<std::string> seen;
  const auto read_one = [&](Section& item) {
    if (limits.size() == max_limits)
      item.error(fmt::format("this is over the limit of {} rate limits", max_limits));
    RateLimit& limit = limits.emplace_back();
    std::string identity = read_rate_limit(item, limit, offer, scope);
    if (item.has("name") && seen.contains(identity)) item.error("name", "name: is given twice in this list");
    while (limits.size() <= max_limits && !seen.insert(identity).second) identity += '+';
    limit.identity = std::hash<std::string>()(identity);
  };
  section.each("rate_limit", read_one, "rate");
  if (limits.empty()) section.error("rate_limit", R"(rate_limit: write a rate such as 10/s, or "off")");
  stages.rate_limits = std::make_shared<std::vector<RateLimit>>(std::move(limits));
}

void read_auth(Section& section, Auth& auth) {
  constexpr std::size_t max_copied = 64;
  if (std::ranges::count(std::array{section.has("basic"), section.has("users"), section.has("pool")}, true) !=
      1)
    section.error(
        R"(auth needs exactly one of "basic", an htpasswd file, "users", and "pool", a service to ask)");
  auth.basic = section.read_file("basic");
  section.read_pairs("users", auth.users, [](const std::string& user) {
    if (text::is_one_of(':', as::name().parse(user)))
      throw std::invalid_argument("a user's name has no colon");
    return as::name();
  });
  auth.origin = section.report().place(section.mark("users"));
  section.read("pool", auth.pool, as::name());
  if (!section.has("pool")) {
    section.read("realm", auth.realm, as::field_value());
    return section.refuse({"path", "sign_in", "copy_headers", "request_headers"}, "no pool is asked");
  }
  section.refuse({"realm"}, "the pool writes its own challenge");
  section.read("path", auth.path, as::target());
  section.read("sign_in", auth.sign_in, as::location());
  section.read("copy_headers", auth.copy_headers, as::field_name());
  if (std::ranges::any_of(auth.copy_headers,
                          [](std::string_view name) { return text::is_one_of('*', name); }))
    section.error("copy_headers", "copy_headers: name each field; * is no wildcard here");
  if (auth.copy_headers.size() > max_copied)
    section.error("copy_headers",
                  fmt::format("copy_headers: this is over the limit of {} fields", max_copied));
  const auto is_ours = [](std::string_view name) {
    return std::ranges::count(std::array{"host", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"},
                              text::lower(name)) > 0;
  };
  if (const auto ours = std::ranges::find_if(auth.copy_headers, is_ours); ours != auth.copy_headers.end())
    section.error("copy_headers", fmt::format("copy_headers: Ringway writes {} itself", *ours));
  section.section("request_headers",
                  [&](Section& inner) { read_request_edits(inner, auth.request_headers); });
  const auto require_early = [&](std::string_view key, const std::string& name, const expr::Value& value) {
    if (std::ranges::any_of(value.sources(), &expr::Source::is_known_late))
      section.error(key, name + ": neither the login nor the body is known when the pool is asked");
  };
  require_early("path", "path", auth.path);
  if (auth.sign_in && std::ranges::any_of(auth.sign_in->sources(), &expr::Source::is_in_body))
    section.error("sign_in", "sign_in: the body is not known when the pool is asked");
  for (const FieldValues* fields : {&auth.request_headers.set, &auth.request_headers.add}) {
    for (const auto& [name, value] : *fields) require_early("request_headers", name, value);
  }
}

Kind<std::string> media_type() {
  const auto parse = [](std::string_view text) {
    std::string_view subtype = text == "*" ? "*/*" : text;
    const std::string_view type = text::take_until(subtype, '/');
    const auto is_plain = [](std::string_view part) {
      return text::is_token(part) && !text::is_one_of('*', part);
    };
    const bool any_subtype = subtype == "*" || (subtype.starts_with("*+") && is_plain(subtype.substr(1)));
    if (!(type == "*" ? any_subtype : is_plain(type) && (any_subtype || is_plain(subtype))))
      throw std::invalid_argument(
          fmt::format("\"{}\" is not a type such as text/html, text/* or */*+json", text));
    return text::lower(fmt::format("{}/{}", type, subtype));
  };
  return {parse, literal};
}

void read_compress(Section& section, Compress& compress) {
  section.refuse_empty({"algorithms", "types"});
  section.read("algorithms", compress.algorithms,
               as::choice<Encoding>({encoding_names.begin(), encoding_names.end()}));
  section.read("types", compress.types, media_type());
  section.read("min_size", compress.min_size, as::size(0));
  section.read("level", compress.level, as::integer<int>(1, 9));
}

template <class Settings>
void override_with(std::shared_ptr<const Settings>& stage, std::optional<Settings> given, bool is_given) {
  if (is_given) stage = given ? std::make_shared<const Settings>(std::move(*given)) : nullptr;
}

}  // namespace

void check_named_limits(const std::vector<Listener>& listeners, Report& report) {
  std::map<std::string, Rate> rates;
  const auto check = [&](const Stages& stages) {
    if (!stages.rate_limits) return;
    for (const RateLimit& limit : *stages.rate_limits) {
      if (limit.name && rates.emplace(*limit.name, limit.rate).first->second != limit.rate)
        report.error(limit.mark, "name: limits that share their counts need the same rate");
    }
  };
  for (const Listener& listener : listeners) {
    check(listener.stages);
    for (const Route& route : listener.routes) check(route.stages);
  }
}

void read_stages(Section& section, Stages& stages, const Listener& listener, std::vector<PoolUse>& uses) {
  if (listener.protocol != Protocol::http)
    return section.refuse({"rate_limit", "auth", "compress"}, "this listener does not speak HTTP");

  std::optional<Auth> auth;
  section.feature("auth", auth, false, [&](Section& inner, Auth& given) {
    read_auth(inner, given);
    if (given.pool)
      uses.push_back(
          {*given.pool, inner.mark("pool"), Protocol::http, Offer::before_login(listener), {}, true});
  });
  override_with(stages.auth, std::move(auth), section.has("auth"));

  std::optional<Compress> compress;
  section.feature("compress", compress, false, read_compress);
  override_with(stages.compress, std::move(compress), section.has("compress"));

  if (section.take_off("rate_limit")) {
    stages.rate_limits.reset();
  } else if (section.has("rate_limit")) {
    read_rate_limits(section, stages, listener);
  } else {
    section.each("rate_limit", {});  // so that a misspelling gets a suggestion
  }
}

}  // namespace ringway::config
