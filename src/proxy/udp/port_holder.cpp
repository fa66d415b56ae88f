#include "proxy/udp/port_holder.hpp"

#include <algorithm>
#include <mutex>
#include <utility>
#include <vector>

namespace ringway::proxy {
namespace {

// A holder is destroyed by its own thread. So only that thread may use it without the lock.
std::mutex holders_mutex;
std::vector<PortHolder*> holders;

}  // namespace

PortHolder::PortHolder(const void* listener, std::function<void()> give_up_one)
    : listener_(listener), give_up_one_(std::move(give_up_one)) {
  const std::lock_guard lock(holders_mutex);
  holders.push_back(this);
}

PortHolder::~PortHolder() {
  const std::lock_guard lock(holders_mutex);
  std::erase(holders, this);
}

PortHolder& PortHolder::choose_giver() {
  PortHolder& richest = *std::ranges::max(holders, {}, &PortHolder::held);
  if (richest.held() <= held()) return *this;
  if (richest.listener_ == listener_) return held() > 1 ? *this : richest;
  // That listener's socket on this thread frees a port at once.
  const auto near = std::ranges::find_if(holders, [&](const PortHolder* other) {
    return other->listener_ == richest.listener_ && &other->loop_ == &loop_ && other->held() > held();
  });
  return near != holders.end() ? **near : richest;
}

bool PortHolder::make_room() {
  std::unique_lock lock(holders_mutex);
  PortHolder* giver = &choose_giver();
  if (&giver->loop_ != &loop_) std::exchange(giver, this)->ask_from_afar();
  lock.unlock();
  return giver->give_up_one();
}

bool PortHolder::give_up_one() {
  if (held() == 0) return false;
  give_up_one_();
  return true;
}

void PortHolder::ask_from_afar() {
  if (asked_.exchange(true)) return;
  loop_.post([this] {
    std::unique_lock lock(holders_mutex);
    if (std::ranges::count(holders, this) == 0 || &loop_ != &net::Loop::current()) return;
    lock.unlock();
    asked_ = false;
    give_up_one();
  });
}

}  // namespace ringway::proxy
