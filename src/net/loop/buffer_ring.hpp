// Buffers that io_uring chooses from when bytes arrive, so that a waiting connection holds none.
#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

struct io_uring;

namespace ringway::net {

class BufferRing {
 public:
  static constexpr std::uint16_t group = 0;
  // Together these bound what can arrive for a stream after it has paused.
  static constexpr unsigned buffer_count = 256;
  static constexpr unsigned buffer_size = 4 * 1024;

  /// Throws std::system_error.
  explicit BufferRing(io_uring& ring);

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
  char* buffer(unsigned id) const { return buffers_.get() + std::size_t{id} * buffer_size; }
  void provide(unsigned id);

  Mapping slots_;
  Mapping buffers_;
};

}  // namespace ringway::net
