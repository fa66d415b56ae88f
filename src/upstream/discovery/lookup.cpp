#include "upstream/discovery/lookup.hpp"

#include <algorithm>
#include <iterator>

#include <fmt/core.h>

#include "upstream/discovery/directory.hpp"

namespace ringway::upstream {

Lookup::Lookup(Directory& directory, Wanted wanted, std::string name)
    : Source(Kind::dns, std::move(name)), directory_(directory), wanted_(wanted) {}

void Lookup::ask() {
  timer_.cancel();
  directory_.resolver().find(wanted_, name(), found_as_,
                             [weak = weak_from_this()](const net::Answer& answer) {
                               if (const auto self = weak.lock()) self->on_answer(answer);
                             });
}

// Returns whether anything changed.
bool Lookup::take_records(const net::Answer& answer) {
  const Duration hold = directory_.dns().hold;
  const bool same_name = std::exchange(found_as_, answer.found_as) == answer.found_as && !gone_;
  if (!same_name) {
    held_addresses_ = {};
    held_services_ = {};
  }
  if (wanted_ == Wanted::services) return held_services_.add(answer.records.services, net::now(), hold);

  std::vector<Ip> addresses = answer.records.addresses;
  if (answer.unanswered && same_name) {
    // A lost packet or a server's failure is no news about that family.
    const bool v4 = answer.unanswered == net::RecordType::a;
    std::ranges::copy_if(addresses_, std::inserter(addresses, v4 ? addresses.begin() : addresses.end()),
                         [&](const Ip& ip) { return ip.is_v4() == v4; });
  }
  const bool held_changed = held_addresses_.add(addresses, net::now(), hold);
  return std::exchange(addresses_, addresses) != addresses || held_changed;
}

void Lookup::on_answer(const net::Answer& answer) {
  const net::DnsOptions& settings = directory_.dns();
  if (answer.found()) {
    if (take_records(answer)) announce();
    gone_ = false;
    denied_since_.reset();
    note_success();
    return timer_.expire_in(std::clamp(answer.records.ttl, settings.min_ttl, settings.max_ttl));
  }
  timer_.expire_in(settings.min_ttl);
  const bool has_answer = !found_as_.empty();
  if (!answer.denied()) {
    denied_since_.reset();
  } else if (has_answer) {
    if (!denied_since_) denied_since_ = net::now();
    // A failure between two denials starts the wait anew, but brings nobody back.
    const bool gone =
        settings.hold_nxdomain && (gone_ || net::now() - *denied_since_ >= *settings.hold_nxdomain);
    if (std::exchange(gone_, gone) != gone) announce();
  }
  const std::string_view consequence = gone_ ? "; its backends are down" : "; keeping the last answer";
  note_failure(fmt::format("{}{}", answer.error(), has_answer ? consequence : ""));
}

}  // namespace ringway::upstream
