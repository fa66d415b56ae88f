// Buffers that io_uring chooses from when bytes arrive, so that a waiting connection holds none.
#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

struct io_uring;

namespace ringway::net {

class BufferRing {
 public:
  /// `count` is a power of two. Throws std::system_error.
  BufferRing(io_uring& ring, std::uint16_t group, unsigned count, unsigned size);

  std::uint16_t group() const { return group_; }
  unsigned size() const { return size_; }

  /// From a completion's result and flags.
  std::string_view received(int result, unsigned flags) const;
  /// Lets the kernel use a completion's buffer again.
  void give_back(unsigned flags);

 private:
  struct Unmap {
    std::size_t size;
    void operator()(char* memory) const;
  };
  using Mapping = std::unique_ptr<char, Unmap>;

  static Mapping map(std::size_t size);
  char* buffer(unsigned id) const { return buffers_.get() + std::size_t{id} * size_; }
  void provide(unsigned id);

  std::uint16_t group_;
  unsigned count_;
  unsigned size_;
  Mapping slots_;
  Mapping buffers_;
};

}  // namespace ringway::net
