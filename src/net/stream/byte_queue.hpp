// Bytes on their way out, in pooled blocks. An empty queue holds no memory.
#pragma once

#include <array>
#include <cstring>
#include <span>
#include <string_view>

#include <sys/uio.h>

#include "net/spares.hpp"

namespace ringway::net {

class ByteQueue {
 public:
  ByteQueue() = default;
  ByteQueue(const ByteQueue&) = delete;
  ByteQueue& operator=(const ByteQueue&) = delete;
  ~ByteQueue() { clear(); }

  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  /// Bytes already queued do not move.
  void append(std::string_view bytes);
  void drop(std::size_t count);
  void clear() { drop(size_); }

  /// The first run of bytes. The queue must not be empty.
  std::string_view front() const { return head_->unread(); }

  /// Describes the first runs. Returns how many of `parts` it filled.
  std::size_t gather(std::span<iovec> parts) const;

  template <class Visit>
  void for_each(Visit visit) const {
    for (const Block* block = head_.get(); block != nullptr; block = block->next.get())
      visit(block->unread());
  }

 private:
  struct Block;
  using Blocks = Spares<Block, 512>;

  struct Block {
    Blocks::Ptr next;
    std::size_t begin = 0;
    std::size_t end = 0;
    std::array<char, std::size_t{16} * 1024> bytes;  // a whole TLS record or HTTP/2 frame

    std::string_view unread() const { return {bytes.data() + begin, end - begin}; }
  };

  Blocks::Ptr head_;
  Block* tail_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace ringway::net
