#include "proxy/http/moves/copy.hpp"

#include <array>
#include <atomic>

#include "base/text.hpp"
#include "proxy/http/moves/escort.hpp"

namespace ringway::proxy::moves {
namespace {

using upstream::Copied;
using upstream::CopyKind;

// Over all workers.
constexpr std::uint32_t most_at_a_backend = 64;
constexpr std::uint32_t most_in_a_pool = 256;
constexpr std::uint32_t most_tries = 3;

// With any of these, a backend could answer without fetching or keeping the thing itself.
constexpr std::array<std::string_view, 5> conditions{"If-None-Match", "If-Modified-Since", "If-Match",
                                                     "If-Unmodified-Since", "If-Range"};

bool is_stream(const http::Head& response) {
  const std::string_view type = response.fields.find("Content-Type").value_or("");
  return text::istarts_with(type, "text/event-stream") ||
         text::istarts_with(type, "multipart/x-mixed-replace");
}

std::optional<std::uint64_t> whole_size(const http::Head& response) {
  const std::string_view range = response.fields.find("Content-Range").value_or("");
  return text::to_number<std::uint64_t>(range.substr(range.rfind('/') + 1));
}

template <class Visit>
void for_each_value(const http::Fields& fields, std::string_view name, Visit visit) {
  for (std::size_t i = 0; i < fields.size(); ++i) {
    if (text::iequals(fields[i].name, name)) visit(fields[i].value);
  }
}

std::uint64_t add_field(std::uint64_t variant, const http::Head& request, std::string_view name) {
  for_each_value(request.fields, name,
                 [&](std::string_view value) { variant = upstream::table_id(value, variant); });
  return upstream::table_id("\n", variant);
}

// One variant's entry in Move::sent: twice the tries that have failed, and one more while a try stands.
struct Claim {
  bool is_open() const { return value % 2 == 0 && value / 2 < most_tries; }
  bool take() const { return table->replace(id, value, value + 1); }
  void give_back() const { table->put(id, value + 2); }

  std::shared_ptr<upstream::KeyTable> table;
  std::uint64_t id;
  std::uint32_t value;
};

// A part of a count of copies under way.
class Allowance {
 public:
  Allowance(std::atomic<std::uint32_t>& count, std::uint32_t most) : count_(&count) {
    if (count.fetch_add(1, std::memory_order_relaxed) >= most) end();
  }
  Allowance(Allowance&& other) noexcept : count_(std::exchange(other.count_, nullptr)) {}
  ~Allowance() { end(); }

  explicit operator bool() const { return count_ != nullptr; }
  void end() {
    if (count_ != nullptr) std::exchange(count_, nullptr)->fetch_sub(1, std::memory_order_relaxed);
  }

 private:
  std::atomic<std::uint32_t>* count_;
};

void count(upstream::LocalPool& pool, CopyKind kind, Copied result) {
  pool.counters().moves.copies[static_cast<std::size_t>(kind)][static_cast<std::size_t>(result)].add();
}

class Copy final : private upstream::LocalPool::Errand, private Attempt::Observer, private net::Retirable {
 public:
  Copy(SendOptions options, CopyKind kind, std::array<Allowance, 2> allowances, std::optional<Claim> claim)
      : head(*options.head),
        request_(std::move(options)),
        kind_(kind),
        allowances_(std::move(allowances)),
        claim_(std::move(claim)) {
    request_.options.head = &head;
    request_.add_end(http::no_trailers);
  }

  void start(upstream::Lease lease) {
    request_.options.pool->adopt(*this);
    deadline_.expire_in(request_.options.connect_timeout + request_.options.response_timeout);
    attempt_.start(std::move(lease));
  }

  http::Head head;

 private:
  void on_head(http::Head& response) override {
    if (response.status >= 500 || response.status == 408 || response.status == 429 ||
        response.status == 101 || is_stream(response))
      end(Copied::failed);
  }

  void on_data(std::string_view bytes) override {
    received_ += bytes.size();
    if (received_ > largest_copied) end(Copied::failed);
  }

  void on_end(const http::Fields&) override { end(Copied::done); }
  void on_failure(const http::Failure&) override { end(Copied::failed); }
  void on_silent() override { end(Copied::failed); }
  void abandon() override { end(Copied::failed); }

  void end(Copied result) {
    if (claim_ && result != Copied::done) claim_->give_back();
    count(*request_.options.pool, kind_, result);
    for (Allowance& allowance : allowances_) allowance.end();
    Errand::unlink();
    deadline_.cancel();
    attempt_.stop();
    retire();
  }

  HeldRequest request_;
  CopyKind kind_;
  std::array<Allowance, 2> allowances_;
  std::optional<Claim> claim_;
  std::uint64_t received_ = 0;
  Attempt attempt_{request_, *this};
  net::Timer deadline_{[this] { end(Copied::failed); }};
};

void send(const SendOptions& options, const CopyTerms& terms, const upstream::Passage& passage, CopyKind kind,
          std::optional<Claim> claim) {
  upstream::LocalPool& pool = *options.pool;
  const upstream::MemberIndex target = kind == CopyKind::warm ? passage.owner() : passage.standby();
  if (!passage.may_copy_to(target)) return;
  std::array allowances{Allowance(pool.stats().copies, most_in_a_pool),
                        Allowance(pool.backends()[target]->stats().copies, most_at_a_backend)};
  upstream::Lease lease = allowances[0] && allowances[1] ? pool.select_spare(target) : upstream::Lease();
  if (!lease) return count(pool, kind, Copied::shed);
  if (claim && !claim->take()) return;

  auto* copy = new Copy(options, kind, std::move(allowances), std::move(claim));
  http::Fields& fields = copy->head.fields;
  fields.remove("Cache-Control");
  fields.remove("Pragma");
  fields.set(copy_field, upstream::copy_kind_names[static_cast<std::size_t>(kind)]);
  // A standby's copies are repeated, so each must cost no more than the client's own request did.
  if (kind == CopyKind::warm) {
    for (const std::string_view name : conditions) fields.remove(name);
    if (!terms.keeps_range) fields.remove("Range");
    name_source(fields, pool, passage, target);
    passage.note_served();
  }
  copy->head.upgrade.clear();
  copy->start(std::move(lease));
}

}  // namespace

// A login belongs to the client's own connection at its own backend.
bool can_copy(const SendOptions& options) {
  const http::Head& request = *options.head;
  return request.method == "GET" && !request.has_body && !request.websocket && !options.carries_login();
}

std::optional<CopyTerms> CopyTerms::of(const http::Head& request, const http::Head& response) {
  const int status = response.status;
  const bool may_be_kept = (status >= 200 && status < 400) || status == 404 || status == 410;
  if (!may_be_kept || is_stream(response) || (status != 304 && response.length > largest_copied))
    return std::nullopt;

  CopyTerms terms{.keeps_range = status == 206 && whole_size(response).value_or(UINT64_MAX) > largest_copied};
  if (terms.keeps_range) terms.variant = add_field(terms.variant, request, "Range");
  for_each_value(response.fields, "Cache-Control", [&](std::string_view directives) {
    while (!directives.empty()) {
      const std::string_view directive = text::trim(text::take_until(directives, ','));
      if (text::iequals(directive, "no-store") || text::iequals(directive, "private"))
        terms.is_shared = false;
    }
  });
  bool varies_freely = false;
  for_each_value(response.fields, "Vary", [&](std::string_view names) {
    while (!names.empty()) {
      const std::string_view name = text::trim(text::take_until(names, ','));
      varies_freely = varies_freely || name == "*";
      terms.variant = add_field(terms.variant, request, name);
    }
  });
  return varies_freely ? std::nullopt : std::optional(terms);
}

void send_warming_copy(const SendOptions& options, const CopyTerms& terms, const upstream::Passage& passage) {
  const upstream::Move* arrival = passage.arrival();
  if (arrival == nullptr) return;
  const std::uint64_t id = upstream::table_id("copy", passage.url_id() ^ terms.variant);
  const auto value = arrival->sent->find(id);
  if (!value) return count(*options.pool, CopyKind::warm, Copied::shed);
  if (const Claim claim{arrival->sent, id, *value}; claim.is_open())
    send(options, terms, passage, CopyKind::warm, claim);
}

void send_standby_copy(const SendOptions& options, const CopyTerms& terms, const upstream::Passage& passage) {
  if (terms.is_shared) send(options, terms, passage, CopyKind::standby, std::nullopt);
}

}  // namespace ringway::proxy::moves
