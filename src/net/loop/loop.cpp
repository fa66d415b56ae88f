#include "net/loop/loop.hpp"

#include <algorithm>
#include <utility>

namespace ringway::net {
namespace {

constexpr Duration shortest_stall = 20ms;
// So that a thread that is always held up still gives up on a peer.
constexpr int most_extensions = 8;

}  // namespace

constinit thread_local Loop* Loop::current_loop = nullptr;

void Retirable::retire() {
  Loop::current().retired_.emplace_back(this);
}

void Task::run_this_turn() {
  if (!is_linked()) Loop::current().tasks_.push_back(*this);
}

void Task::run_next_turn() {
  if (!is_linked()) Loop::current().next_tasks_.push_back(*this);
}

void Timer::expire_at(Time deadline) {
  deadline_ = deadline;
  if (is_linked() && queued_for_ <= deadline) return;
  unlink();
  queued_for_ = deadline;
  auto& timers = Loop::current().timers_;
  timers.insert(timers.end(), *this);
}

void Timer::expire_in(Clock::duration delay) {
  expire_at(now() + delay);
}

bool Timer::extend_to(Time deadline) {
  if (deadline <= now()) return false;
  expire_at(deadline);
  return true;
}

void Patience::start(Clock::duration limit) {
  limit_ = limit;
  known_stalls_ = Loop::current().stalls();
  extensions_ = 0;
  timer_.expire_in(limit);
}

void Patience::on_deadline() {
  const Clock::duration stalls = Loop::current().stalls();
  const Clock::duration lost = stalls - std::exchange(known_stalls_, stalls);
  if (lost == 0s || extensions_++ == most_extensions) return run_out_();
  timer_.expire_in(std::min(lost, limit_));
}

void Watch::signal(Ready ready) {
  ready_ = {ready_.input || ready.input, ready_.output || ready.output, ready_.broken || ready.broken,
            ready_.more_than_data || ready.more_than_data};
  if (!disposed()) run_this_turn();
}

void Watch::repeat_input() {
  ready_.input = true;
  run_next_turn();
}

void Watch::dispose() {
  owner_ = nullptr;
  cancel_run();
  detach();
}

void Watch::run() {
  owner_->on_ready(std::exchange(ready_, {}));
}

Loop::Loop() {
  for (auto* jobs : {&posted_, &running_}) jobs->reserve(64);
  current_loop = this;
}

Loop::~Loop() {
  current_loop = nullptr;
}

void Loop::post(std::function<void()> job) {
  // Waking under the lock keeps the loop alive, should this job be the one that ends it.
  const std::lock_guard lock(posted_mutex_);
  posted_.push_back(std::move(job));
  if (!has_posted_.exchange(true)) wake();
}

void Loop::catch_up() {
  const Time present = Clock::now();
  count_delay(present - std::exchange(now_, present));
}

void Loop::wake_up() {
  const Time expected = std::max(now_, next_deadline());
  now_ = Clock::now();
  if (now_ > expected) count_delay(now_ - expected);
}

void Loop::count_delay(Clock::duration delay) {
  if (delay >= shortest_stall) stalls_ += delay;
}

void Loop::turn() {
  const Time events_collected = now_;
  if (has_posted_.load(std::memory_order_relaxed)) run_posted();
  // Input that has already arrived counts before a deadline does.
  run_tasks();
  run_timers(events_collected);
  run_tasks();
  delete_retired();
  tasks_.splice(tasks_.end(), next_tasks_);
}

void Loop::run_tasks() {
  while (!tasks_.empty()) {
    Task& task = tasks_.front();
    tasks_.pop_front();
    task.run();
  }
}

void Loop::run_posted() {
  {
    const std::lock_guard lock(posted_mutex_);
    running_.swap(posted_);
    has_posted_ = false;
  }
  for (auto& job : running_) std::exchange(job, nullptr)();
  running_.clear();
}

void Loop::run_timers(Time due) {
  while (next_deadline() <= due) {
    Timer& timer = *timers_.begin();
    timer.unlink();
    if (timer.deadline_ <= due) {
      timer.cancel();
      timer.expire_();
    } else if (timer.armed()) {
      timer.expire_at(timer.deadline_);
    }
  }
}

void Loop::delete_retired() {
  // A destructor may retire more.
  while (!retired_.empty()) {
    const std::unique_ptr<Retirable> last = std::move(retired_.back());
    retired_.pop_back();
  }
}

}  // namespace ringway::net
