#include "telemetry/counters.hpp"

#include <set>
#include <utility>

namespace ringway::telemetry {

ListenerName intern(const std::string& name) {
  static std::set<std::string> names;
  return &*names.insert(name).first;
}

ResponseTally::~ResponseTally() {
  for (const Entry* entry = first_; entry != nullptr;) delete std::exchange(entry, entry->next);
}

void ResponseTally::count(ListenerName listener, int status) {
  Entry* const first = first_.load(std::memory_order_relaxed);
  Entry* entry = first;
  while (entry != nullptr && (entry->status != status || entry->listener != listener)) entry = entry->next;
  if (entry != nullptr) return entry->count.add();
  entry = new Entry{listener, status, first};
  entry->count.add();
  first_.store(entry, std::memory_order_release);
}

}  // namespace ringway::telemetry
