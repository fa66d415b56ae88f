#include "net/dns/resolver.hpp"

#include <algorithm>
#include <deque>
#include <map>
#include <utility>

namespace ringway::net {
namespace {

using Status = Reply::Status;

bool is_failure(Status status) {
  return status == Status::timeout || status == Status::failure;
}

template <class Record>
void sort_once_each(std::vector<Record>& records) {
  std::ranges::sort(records);
  records.erase(std::ranges::unique(records).begin(), records.end());
}

Answer answer_of(Records records, std::string name) {
  sort_once_each(records.addresses);
  sort_once_each(records.services);
  std::ranges::stable_partition(records.addresses, &Ip::is_v4);
  return {Status::found, std::move(records), std::move(name)};
}

Answer joined(const std::map<RecordType, Reply>& replies, const std::string& name) {
  Records all;
  Status status = Status::no_such_name;
  std::optional<RecordType> unanswered;
  for (const auto& [type, reply] : replies) {
    const Records& records = reply.records;
    all.addresses.insert(all.addresses.end(), records.addresses.begin(), records.addresses.end());
    all.services.insert(all.services.end(), records.services.begin(), records.services.end());
    all.ttl = std::min(all.ttl, records.ttl);
    status = std::max(status, reply.status);
    if (is_failure(reply.status)) unanswered = type;
  }
  if (status != Status::found) return {status};
  Answer answer = answer_of(std::move(all), name);
  answer.unanswered = unanswered;
  return answer;
}

// It is loopback by definition (RFC 6761).
bool is_localhost(std::string_view name) {
  return name == "localhost" || name == "localhost." || name.ends_with(".localhost") ||
         name.ends_with(".localhost.");
}

}  // namespace

std::string_view Answer::error() const {
  switch (status) {
    case Status::no_such_name:
      return "there is no such name";
    case Status::no_records:
      return "the name has no such records";
    case Status::timeout:
      return "the name servers do not answer";
    case Status::failure:
      return "the name servers failed, refused or could not be reached";
    case Status::found:
      break;
  }
  return {};
}

struct Resolver::Search {
  std::vector<RecordType> types;
  std::string name;
  std::string found_as;
  std::deque<std::string> candidates;  // the first is being asked for
  std::optional<Answer> pinned;        // for when DNS has nothing
  Done done;
  std::map<RecordType, Reply> replies = {};
  Status worst = Status::no_such_name;
  std::optional<Status> verdict = {};  // on `found_as`, which counts whatever the other domains say
};

bool Resolver::refresh() {
  refreshed_at_ = now();
  if (!system_.refresh()) return false;
  servers_.restart();
  return true;
}

void Resolver::find(Kind kind, const std::string& name, std::string found_as, Done done) {
  if (refreshed_at_ != now()) refresh();
  std::vector types{RecordType::srv};
  std::optional<Answer> pinned;
  if (kind == Kind::addresses) {
    types = {RecordType::a, RecordType::aaaa};
    std::vector<Ip> addresses = system_.pinned(name);
    if (name == "localhost" || (addresses.empty() && is_localhost(name)))
      addresses = {Ip::parse("127.0.0.1").value_or(Ip()), Ip::parse("::1").value_or(Ip())};
    if (!addresses.empty()) pinned = answer_of({std::move(addresses), {}, 0s}, name);
  }
  if (pinned && (system_.pins_come_first() || is_localhost(name))) {
    known_at_once_.emplace_back([done = std::move(done), answer = std::move(*pinned)] { done(answer); });
    return run_this_turn();
  }
  const std::vector<std::string> names = system_.candidates(name);
  ask_next(std::make_shared<Search>(Search{std::move(types),
                                           name,
                                           std::move(found_as),
                                           {names.begin(), names.end()},
                                           std::move(pinned),
                                           std::move(done)}));
}

void Resolver::run() {
  for (const auto& answer : std::exchange(known_at_once_, {})) answer();
}

// Both families of one name are asked for together, so that they cannot come from two hosts.
void Resolver::ask_next(const std::shared_ptr<Search>& search) {
  search->replies.clear();
  for (const RecordType type : search->types) {
    servers_.ask(search->candidates.front(), type, [this, search, type](const Reply& reply) {
      search->replies[type] = reply;
      if (search->replies.size() == search->types.size()) on_replies(search);
    });
  }
}

void Resolver::on_replies(const std::shared_ptr<Search>& search) {
  std::deque<std::string>& candidates = search->candidates;
  const std::string asked = std::move(candidates.front());
  candidates.pop_front();
  const Answer answer = joined(search->replies, asked);
  if (answer.found()) return search->done(answer);

  search->worst = std::max(search->worst, answer.status);
  if (asked == search->found_as) {
    search->verdict = answer.status;
    if (is_failure(answer.status)) candidates.clear();
  }
  // As in glibc, silence in a search domain leaves only the name as it was written.
  const auto is_silent = [](const auto& entry) { return entry.second.status == Status::timeout; };
  if (asked != search->name && std::ranges::all_of(search->replies, is_silent))
    std::erase_if(candidates, [&](const std::string& name) { return name != search->name; });

  if (!candidates.empty()) return ask_next(search);
  search->done(search->pinned.value_or(Answer{search->verdict.value_or(search->worst)}));
}

}  // namespace ringway::net
