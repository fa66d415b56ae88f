#include "upstream/discovery/source.hpp"

#include <utility>

#include "telemetry/log.hpp"

namespace ringway::upstream {

void Source::announce() {
  settled_ = true;
  for (const Subscription& subscriber : subscribers_) subscriber.on_change_.run_this_turn();
}

void Source::note_failure(std::string problem) {
  ++failures_;
  set_live(false);
  if (problem != problem_) {
    log::warn("cannot {} {}: {}", kind_ == Kind::dns ? "look up" : "follow", name_, problem);
    problem_ = std::move(problem);
  }
  if (!settled_) announce();
}

void Source::note_success() {
  fresh_at_ = net::now();
  if (!std::exchange(problem_, {}).empty())
    log::info("{} {} again", name_, kind_ == Kind::dns ? "resolves" : "is followed");
  if (!settled_) announce();
}

void Source::set_live(bool live) {
  if (std::exchange(live_, live)) fresh_at_ = net::now();
}

Subscription::Subscription(std::shared_ptr<Source> source, net::Task& on_change)
    : source_(std::move(source)), on_change_(on_change) {
  source_->subscribers_.push_back(*this);
}

}  // namespace ringway::upstream
