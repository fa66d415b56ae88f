#include <span>

#include "proxy/edge/rate_table.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {
namespace {

using Limits = std::span<const config::RateLimit* const>;

struct Delay final : StageState {
  explicit Delay(net::Task& wake) : timer([&wake] { wake.run_this_turn(); }) {}

  net::Timer timer;
};

// Nothing if the request does not count.
std::optional<std::uint64_t> tag_of(const config::RateLimit& limit, const route::Request& view) {
  thread_local std::string key;
  // The first letter keeps a key that a client makes up apart from one that it falls back to.
  for (std::size_t i = 0; i < limit.key.size(); ++i) {
    key.assign(1, static_cast<char>(i + 1));
    if (limit.key[i].append(key, view)) return RateTable::shared().tag_of(limit, key);
  }
  if (limit.on_missing_key == config::RateLimit::OnMissingKey::skip) return std::nullopt;
  return RateTable::shared().tag_of(limit, key.assign(1, '\0').append(view.client_ip));
}

// A request that passes the early limits and the late ones counts once.
void note(Transaction& transaction, Limited result, bool is_last) {
  const std::string_view*& noted = transaction.results.rate_limit;
  noted = std::max(noted != nullptr ? noted : limited_names.data(),
                   &limited_names[static_cast<std::size_t>(result)]);
  if (is_last) transaction.counters().limited[noted - limited_names.data()].add();
}

Verdict refuse(Transaction& transaction, const config::RateLimit& limit, RateTable::Span wait) {
  note(transaction, Limited::refused, true);
  transaction.refuse({limit.status, "http_request_denied", "the request is over the rate limit",
                      http::GrpcStatus::resource_exhausted});
  transaction.answer->head.fields.add("Retry-After",
                                      std::to_string(std::chrono::ceil<std::chrono::seconds>(wait).count()));
  return Verdict::answer;
}

Verdict charge(Transaction& transaction, Limits limits, bool is_last) {
  auto& charged = transaction.notes->charged;
  if (transaction.results.rate_limit == nullptr) charged.clear();
  RateTable::Span delay{};
  for (const config::RateLimit* limit : limits) {
    const auto tag = tag_of(*limit, transaction.view);
    if (!tag) continue;
    const auto [granted, wait] = RateTable::shared().take(*limit, *tag, net::now());
    if (!granted) {
      for (const auto& earlier : charged) RateTable::shared().give_back(*earlier.first, earlier.second);
      return refuse(transaction, *limit, wait);
    }
    charged.emplace_back(limit, *tag);
    if (limit->delay) delay = std::max(delay, wait);
  }
  note(transaction, delay > 0ns ? Limited::delayed : Limited::passed, is_last);
  if (delay == 0ns) return Verdict::go_on;
  auto waiting = std::make_unique<Delay>(transaction.wake);
  waiting->timer.expire_in(delay);
  transaction.waiting = std::move(waiting);
  return Verdict::wait;
}

Verdict limit(Transaction& transaction, Limits limits, bool is_last) {
  if (transaction.waiting) return Verdict::go_on;
  route::Request& view = transaction.view;
  const auto client = view.client();
  if (!client || client->is_v4()) return charge(transaction, limits, is_last);
  const std::string network = client_network(*client).text();
  const std::string_view address = std::exchange(view.client_ip, network);
  const Verdict verdict = charge(transaction, limits, is_last);
  view.client_ip = address;
  return verdict;
}

}  // namespace

Verdict limit_early(Transaction& transaction) {
  return limit(transaction, transaction.line().early_limits, transaction.line().late_limits.empty());
}

Verdict limit_late(Transaction& transaction) {
  return limit(transaction, transaction.line().late_limits, true);
}

}  // namespace ringway::proxy::stages
