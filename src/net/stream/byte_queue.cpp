#include "net/stream/byte_queue.hpp"

#include <algorithm>

namespace ringway::net {

void ByteQueue::append(std::string_view bytes) {
  size_ += bytes.size();
  while (!bytes.empty()) {
    if (tail_ == nullptr || tail_->end == tail_->bytes.size()) {
      Blocks::Ptr& link = tail_ == nullptr ? head_ : tail_->next;
      link = Blocks::take();
      tail_ = link.get();
      tail_->begin = tail_->end = 0;
    }
    const std::size_t copied = bytes.copy(&tail_->bytes[tail_->end], tail_->bytes.size() - tail_->end);
    tail_->end += copied;
    bytes.remove_prefix(copied);
  }
}

void ByteQueue::drop(std::size_t count) {
  size_ -= count;
  while (count > 0) {
    const std::size_t taken = std::min(count, head_->end - head_->begin);
    head_->begin += taken;
    count -= taken;
    if (head_->begin == head_->end) head_ = Blocks::Ptr(head_->next.release());
  }
  if (!head_) tail_ = nullptr;
}

std::size_t ByteQueue::gather(std::span<iovec> parts) const {
  std::size_t count = 0;
  for (Block* block = head_.get(); block != nullptr && count < parts.size(); block = block->next.get()) {
    parts[count++] = {&block->bytes[block->begin], block->end - block->begin};
  }
  return count;
}

}  // namespace ringway::net
