#include "net/loop/buffer_ring.hpp"

#include <liburing.h>
#include <sys/mman.h>

#include "net/fd.hpp"

namespace ringway::net {

void BufferRing::Unmap::operator()(char* memory) const {
  ::munmap(memory, size);
}

BufferRing::Mapping BufferRing::map(std::size_t size) {
  void* memory = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::system_error(system_error(), "mmap");
  return {static_cast<char*>(memory), Unmap{size}};
}

BufferRing::BufferRing(io_uring& ring)
    : slots_(map(buffer_count * sizeof(io_uring_buf))),
      buffers_(map(std::size_t{buffer_count} * buffer_size)) {
  io_uring_buf_reg registration{.ring_addr = reinterpret_cast<std::uintptr_t>(slots_.get()),
                                .ring_entries = buffer_count,
                                .bgid = group};
  const int result = io_uring_register_buf_ring(&ring, &registration, 0);
  if (result < 0) throw std::system_error(system_error(-result), "io_uring_register");
  for (unsigned id = 0; id < buffer_count; ++id) provide(id);
}

std::string_view BufferRing::received(int result, unsigned flags) const {
  return {buffer(flags >> IORING_CQE_BUFFER_SHIFT), static_cast<std::size_t>(result)};
}

void BufferRing::give_back(unsigned flags) {
  if ((flags & IORING_CQE_F_BUFFER) != 0) provide(flags >> IORING_CQE_BUFFER_SHIFT);
}

void BufferRing::provide(unsigned id) {
  // Not io_uring_buf_ring_add: in C++, some versions of the header put `bufs` at the wrong offset.
  auto* ring = reinterpret_cast<io_uring_buf_ring*>(slots_.get());
  io_uring_buf& slot = reinterpret_cast<io_uring_buf*>(slots_.get())[ring->tail % buffer_count];
  slot.addr = reinterpret_cast<std::uintptr_t>(buffer(id));
  slot.len = buffer_size;
  slot.bid = static_cast<std::uint16_t>(id);
  io_uring_buf_ring_advance(ring, 1);
}

}  // namespace ringway::net
