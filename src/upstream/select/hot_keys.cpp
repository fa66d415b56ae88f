#include "upstream/select/hot_keys.hpp"

#include <algorithm>
#include <utility>

namespace ringway::upstream {
namespace {

// About this many requests a second. Fewer strain no backend, whatever their share.
constexpr double least_count = 20;
// A key stays hot down to this part of the thresholds, so that one near them does not flap.
constexpr double cooling = 0.7;

}  // namespace

void KeySketch::count(std::uint64_t hash, std::string_view text) {
  ++total_;
  auto& set = sets_[hash % sets_.size()];
  auto* slot = std::ranges::find(set, hash, &Slot::hash);
  if (slot == set.end()) {
    slot = std::ranges::find(set, 0U, &Slot::votes);
    if (slot == set.end()) {
      for (Slot& resident : set) --resident.votes;
      return;
    }
    slot->hash = hash;
    slot->seen = 0;
  }
  if (slot->seen == 0)
    slot->size = static_cast<std::uint8_t>(text.copy(slot->text.data(), slot->text.size()));
  if (text.empty()) slot->size = 0;
  ++slot->votes;
  ++slot->seen;
}

KeySample KeySketch::take(double least_share) {
  KeySample sample{std::exchange(total_, 0), {}};
  for (auto& set : sets_) {
    for (Slot& slot : set) {
      if (slot.seen > 1 && slot.seen >= least_share * static_cast<double>(sample.total)) {
        sample.frequent.push_back({slot.hash, {slot.text.data(), slot.size}, static_cast<double>(slot.seen)});
      }
      slot.votes = slot.seen = 0;
    }
  }
  return sample;
}

void HotKeyTracker::add(const KeySample& sample) {
  total_ += static_cast<double>(sample.total);
  for (const KeyCount& key : sample.frequent) {
    KeyCount& known = counts_[key.hash];
    known = {key.hash, key.text, known.count + key.count};
  }
}

bool HotKeyTracker::decide(double hot_share) {
  const std::vector<std::uint64_t> before = sorted_hashes();
  hot_.clear();
  for (auto& [hash, key] : counts_) {
    const double leniency = std::ranges::binary_search(before, hash) ? cooling : 1;
    if (key.count >= leniency * std::max(hot_share * total_, least_count))
      hot_.push_back({key, key.count / total_});
    key.count /= 2;
  }
  std::ranges::sort(hot_, std::greater(), &HotKey::share);
  total_ = total_ < 2 ? 0 : total_ / 2;
  std::erase_if(counts_, [&](const auto& entry) {
    return entry.second.count < std::max(1.0, total_ * hot_share / 16);
  });
  return sorted_hashes() != before;
}

std::vector<std::uint64_t> HotKeyTracker::sorted_hashes() const {
  std::vector<std::uint64_t> hashes;
  hashes.reserve(hot_.size());
  for (const HotKey& entry : hot_) hashes.push_back(entry.key.hash);
  std::ranges::sort(hashes);
  return hashes;
}

}  // namespace ringway::upstream
