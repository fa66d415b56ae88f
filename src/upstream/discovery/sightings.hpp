// The records that a name has, judged from answers that may each hold only some of them.
//
// One answer cannot tell a removal from a server that picks a few records each time, so a missing record is
// held for a short while. Records that come back give such a server away, and from then on a record is held
// until chance no longer explains its absence.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <vector>

#include "net/dns/records.hpp"
#include "net/loop/loop.hpp"
#include "ringway/options.hpp"

namespace ringway::upstream {

inline Ip identity_of(const Ip& address) {
  return address;
}

inline std::pair<std::string, std::uint16_t> identity_of(const net::Service& service) {
  return {service.target, service.port};
}

template <class Record>
class Sightings {
 public:
  /// Takes an answer that is not empty. Returns whether members() changed.
  bool add(const std::vector<Record>& answer, net::Time now, Duration hold) {
    ++answers_;
    const bool overlaps = std::ranges::any_of(answer, [&](const Record& record) {
      const auto known = seen_.find(identity_of(record));
      return known != seen_.end() && known->second.member;
    });
    note_present(answer);
    const bool partial = evidence_ >= proof;
    const std::uint64_t patience = partial ? misses_by_chance(answer.size()) : 0;
    // An answer with nobody familiar is a move, such as a failover, which must not wait.
    const bool holding = hold > 0s && (overlaps || partial) && seen_.size() <= max_backends;

    std::vector<Record> members;
    for (auto& [identity, seen] : seen_) {
      if (misses(seen) > 0) {
        if (!seen.missing_since) seen.missing_since = now;
        seen.member =
            holding && (misses(seen) <= patience || (seen.member && now < *seen.missing_since + hold));
      }
      if (seen.member) members.push_back(seen.record);
    }
    const std::uint64_t memory = seen_.size() <= max_backends ? std::max(patience, shortest_memory) : 0;
    std::erase_if(seen_,
                  [&](const auto& entry) { return !entry.second.member && misses(entry.second) > memory; });
    if (answers_ - last_return_ > memory) evidence_ = 0;
    return std::exchange(members_, members) != members;
  }

  const std::vector<Record>& members() const { return members_; }

 private:
  struct Seen {
    Record record;
    std::uint64_t in_answer = 0;
    std::optional<net::Time> missing_since = {};
    bool member = true;
  };

  static constexpr int proof = 2;
  static constexpr std::uint64_t shortest_memory = 16;  // answers
  static constexpr double longest_patience = 200;       // answers
  static constexpr double negligible_chance = 1e-6;

  std::uint64_t misses(const Seen& seen) const { return answers_ - seen.in_answer; }

  void note_present(const std::vector<Record>& answer) {
    int evidence = 0;
    for (const Record& record : answer) {
      Seen& seen = seen_[identity_of(record)];
      // One that was given up may only be a move that was taken back, so that must happen twice.
      if (seen.missing_since) evidence = std::max(evidence, seen.member ? proof : 1);
      if (seen.in_answer != answers_) seen = {record, answers_};
    }
    if (evidence > 0) last_return_ = answers_;
    evidence_ = std::min(evidence_ + evidence, proof);
  }

  // How many answers of this size in a row can miss a record by chance.
  std::uint64_t misses_by_chance(std::size_t size) const {
    if (size >= seen_.size()) return 0;
    const double miss = 1 - static_cast<double>(size) / static_cast<double>(seen_.size());
    return static_cast<std::uint64_t>(
               std::min(std::log(negligible_chance) / std::log(miss), longest_patience)) +
           1;
  }

  std::map<decltype(identity_of(Record())), Seen> seen_;
  std::vector<Record> members_;
  std::uint64_t answers_ = 0;
  std::uint64_t last_return_ = 0;
  int evidence_ = 0;  // that answers are partial
};

}  // namespace ringway::upstream
