// Former owners that are not in the pool: those that were removed, and those of a `previous` pool.
#pragma once

#include <functional>
#include <map>

#include "upstream/health/inquiry.hpp"
#include "upstream/local_pool.hpp"
#include "upstream/moves/past.hpp"

namespace ringway::upstream {

struct Outsider {
  Roster::Member member;
  std::function<bool()> passes_checks;
  bool drained = false;
  /// False for an address from DNS or Kubernetes, which may belong to a stranger by the time that it answers
  /// again.
  bool may_return = true;

  net::Time shunned_until = {};
  bool silent = false;
  Vigil vigil = {};
  net::Owned<Inquiry> inquiry = {};
};

/// Losing one costs only misses, so each is left alone at the first doubt, with no limit on how many.
class Outsiders {
 public:
  explicit Outsiders(std::function<void()> on_change) : on_change_(std::move(on_change)) {}

  Outsider* find(std::string_view name);
  Outsider& add(Outsider outsider);
  void on_complaint(const Complaint& complaint);

  /// Forgets those that `past` does not list, and says there how the others stand.
  void review(Past& past, Snapshot& snapshot);
  void clear() { by_name_.clear(); }
  net::Time next_change() const;

 private:
  void look_for_silence();
  void on_probe(Outsider& outsider, Evidence evidence);

  std::function<void()> on_change_;
  std::map<std::string, Outsider, std::less<>> by_name_;
  std::shared_ptr<const config::Pool> settings_;
  std::shared_ptr<const Endpoint> peer_;  // that a suspect is compared with
  Pace pace_;
  net::Timer silence_timer_{[this] { look_for_silence(); }};
};

}  // namespace ringway::upstream
