// A large table of zeros, straight from the kernel. It takes memory only where it has been written, and all
// of that goes back at once. calloc does neither once the heap has had a block of that size.
#pragma once

#include <cstddef>
#include <memory>
#include <new>

#include <sys/mman.h>

namespace ringway {

template <class Item>
class Pages {
 public:
  /// Throws std::bad_alloc.
  explicit Pages(std::size_t count) : items_(map(count * sizeof(Item)), Unmap{count * sizeof(Item)}) {}

  Item* data() const { return items_.get(); }
  Item& operator[](std::size_t index) const { return data()[index]; }

 private:
  struct Unmap {
    std::size_t size;
    void operator()(Item* items) const { ::munmap(items, size); }
  };

  static Item* map(std::size_t size) {
    void* memory = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) throw std::bad_alloc();
    return static_cast<Item*>(memory);
  }

  std::unique_ptr<Item, Unmap> items_;
};

}  // namespace ringway
