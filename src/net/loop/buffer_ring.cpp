#include "net/loop/buffer_ring.hpp"

#include <algorithm>

#include "net/fd.hpp"

namespace ringway::net {

BufferRing::BufferRing(io_uring& ring) {
  io_uring_buf_reg registration{.ring_addr = reinterpret_cast<std::uintptr_t>(slots_.data()),
                                .ring_entries = buffer_count,
                                .bgid = group};
  const int result = io_uring_register_buf_ring(&ring, &registration, 0);
  if (result < 0) throw std::system_error(system_error(-result), "io_uring_register");
  grow();
}

void BufferRing::grow() {
  constexpr unsigned step = 16;
  for (const unsigned end = std::min(provided_ + step, buffer_count); provided_ < end;) provide(provided_++);
}

std::string_view BufferRing::received(int result, unsigned flags) const {
  return {buffer(flags >> IORING_CQE_BUFFER_SHIFT), static_cast<std::size_t>(result)};
}

void BufferRing::give_back(unsigned flags) {
  if ((flags & IORING_CQE_F_BUFFER) != 0) provide(flags >> IORING_CQE_BUFFER_SHIFT);
}

void BufferRing::provide(unsigned id) {
  // Not io_uring_buf_ring_add: in C++, some versions of the header put `bufs` at the wrong offset.
  auto* ring = reinterpret_cast<io_uring_buf_ring*>(slots_.data());
  io_uring_buf& slot = slots_[ring->tail % buffer_count];
  slot.addr = reinterpret_cast<std::uintptr_t>(buffer(id));
  slot.len = buffer_size;
  slot.bid = static_cast<std::uint16_t>(id);
  io_uring_buf_ring_advance(ring, 1);
}

}  // namespace ringway::net
