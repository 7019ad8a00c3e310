#pragma once

#include <bobbin/pool.h>

#include <memory>
#include <new>

namespace bobbin::core {

// The user's allocator, or the global one. Running out is a null result, never an exception.
class Memory {
 public:
  Memory() = default;
  explicit Memory(const bobbin_allocator &allocator) : allocator_(allocator) {}

  template <class T>
  void *allocate(size_t count = 1) const {
    const size_t bytes = count * sizeof(T);
    if (allocator_.allocate) return allocator_.allocate(allocator_.user, bytes, alignof(T));
    return ::operator new(bytes, std::align_val_t{alignof(T)}, std::nothrow);
  }

  template <class T>
  T *make(size_t count = 1) const {
    T *objects = static_cast<T *>(allocate<T>(count));
    if (objects) std::uninitialized_default_construct_n(objects, count);
    return objects;
  }

  template <class T>
  void destroy(T *objects, size_t count = 1) const {
    if (!objects) return;
    std::destroy_n(objects, count);
    if (allocator_.allocate) {
      allocator_.deallocate(allocator_.user, objects, count * sizeof(T), alignof(T));
    } else {
      ::operator delete(objects, std::align_val_t{alignof(T)});
    }
  }

 private:
  bobbin_allocator allocator_{};
};

}  // namespace bobbin::core
