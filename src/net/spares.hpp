// Per-thread reuse of objects and memory, so that a steady request allocates nothing.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <vector>

namespace ringway::net {

/// Objects that are kept as they are, with the capacity that their members have grown.
template <class Object, std::size_t Most = 1024>
class Spares {
 public:
  struct GiveBack {
    void operator()(Object* object) const {
      std::unique_ptr<Object> owned(object);
#ifndef RINGWAY_SANITIZED  // reuse would hide a use after free
      if (shelf().size() < Most) shelf().push_back(std::move(owned));
#endif
    }
  };
  using Ptr = std::unique_ptr<Object, GiveBack>;

  static Ptr take() {
    if (shelf().empty()) return Ptr(new Object);
    Ptr object(shelf().back().release());
    shelf().pop_back();
    return object;
  }

 private:
  static std::vector<std::unique_ptr<Object>>& shelf() {
    thread_local std::vector<std::unique_ptr<Object>> objects;
    return objects;
  }
};

/// One for each user and thread. On the heap it takes memory only where it is used; `thread_local` would
/// clear a copy for every thread.
template <class User, std::size_t Size>
std::array<char, Size>& thread_buffer() {
  thread_local const auto buffer = std::make_unique_for_overwrite<std::array<char, Size>>();
  return *buffer;
}

/// A base that makes `new` and `delete` of a final class reuse memory.
template <class Derived>
class Pooled {
 public:
  static void* operator new(std::size_t) { return Spares<Storage>::take().release(); }
  static void operator delete(void* memory) {
    typename Spares<Storage>::GiveBack()(static_cast<Storage*>(memory));
  }

 private:
  friend Derived;
  Pooled() = default;

  struct Storage {
    alignas(Derived) std::array<std::byte, sizeof(Derived)> bytes;
  };
};

}  // namespace ringway::net
