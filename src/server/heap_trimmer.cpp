#include "server/heap_trimmer.hpp"

#include <algorithm>

#include <malloc.h>

namespace ringway::server {
namespace {

constexpr Duration interval = 1s;
// Trimming locks each worker's heap for a moment, so it is kept for a fall that is worth it.
constexpr std::size_t least_fall = 200;

}  // namespace

HeapTrimmer::HeapTrimmer(std::function<std::size_t()> count) : count_(std::move(count)) {
  timer_.expire_in(interval);
}

void HeapTrimmer::review() {
  const std::size_t open = count_();
  peak_ = std::max(peak_, open);
  if (peak_ >= 2 * open + least_fall) {
    ::malloc_trim(0);
    peak_ = open;
  }
  timer_.expire_in(interval);
}

}  // namespace ringway::server
