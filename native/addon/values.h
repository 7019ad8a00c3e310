// Kernels' arguments and results, to and from JavaScript.
#pragma once

#include "addon/protocol.h"
#include "addon/slab.h"
#include "plugin/kernel.h"

namespace bobbin::addon {

// `base` is that of an element, and of a fixed width.
inline napi_typedarray_type array_type(plugin::Base base) {
  constexpr std::array kTypes{
      napi_int8_array,    napi_uint8_array,   napi_int16_array,    napi_uint16_array,
      napi_int32_array,   napi_uint32_array,  napi_bigint64_array, napi_biguint64_array,
      napi_float32_array, napi_float64_array,
  };
  return kTypes[static_cast<size_t>(base)];
}

// Holds the arguments of queued kernels. Up to four, if none is a string, need no allocation.
class ArgumentStore {
 public:
  struct Stored {
    plugin::Argument *values = nullptr;
    // A full word, since the CPU stalls when it copies a struct that was written in part.
    size_t block = kOnHeap;
  };

  // Frees the arguments unless they have been released.
  class Held {
   public:
    Held(ArgumentStore &store, Stored stored) : store_(store), stored_(stored) {}
    Held(Held &&other) noexcept : store_(other.store_), stored_(other.release()) {}
    Held &operator=(Held &&) = delete;
    ~Held() { store_.free(stored_); }

    plugin::Argument *values() const { return stored_.values; }
    Stored release() { return std::exchange(stored_, {}); }

   private:
    ArgumentStore &store_;
    Stored stored_;
  };

  // Reads a call's arguments. Arrays are not copied, and a Node-API reference would keep a buffer
  // from the collector but not from being transferred. So JavaScript must hold a kernel's arrays,
  // and guard them against transfer, before it submits the task.
  Held read(const plugin::Kernel &kernel, const Napi::CallbackInfo &info);
  void free(Stored stored);

  static constexpr uint32_t kOnHeap = (1U << 26) - 1;

 private:
  template <size_t count>
  struct alignas(count * sizeof(plugin::Argument)) Block {
    std::array<plugin::Argument, count> values;
  };

  template <size_t count>
  static Stored take(Slab<Block<count>> &slab);

  // Stored::block is four times the block's id in its slab, plus its capacity, less one.
  Slab<Block<1>> singles_;
  Slab<Block<2>> pairs_;
  Slab<Block<4>> fours_;
};

// These return a result as JavaScript sees it, or a KernelFailure (addon.ts). consume() also frees
// the result's blob. An array is copied, since Electron forbids external buffers.
Napi::Value copy_of(Napi::Env env, const plugin::Kernel &kernel, const plugin::Result &result);
Napi::Value consume(Napi::Env env, const plugin::Kernel &kernel, const plugin::Result &result);

}  // namespace bobbin::addon
