// Calls a C function whose signature is known only at run time.
//
// Every argument is an integer, an address or a float, and on x64 and arm64 the caller pops the
// stack. So one prototype, which fills every argument register and some of the stack, can call any
// such function: it reads the places that its own signature names, and ignores the rest. That needs
// no assembly and no library. Structs by value and variadic functions have other rules.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "plugin/signature.h"

// Marks a function that calls into a library through another prototype than the library's own.
#ifdef __clang__
#define BOBBIN_ANY_PROTOTYPE [[clang::no_sanitize("function")]]
#else
#define BOBBIN_ANY_PROTOTYPE
#endif

namespace bobbin::foreign {

struct Abi {
  size_t integer_registers;
  size_t float_registers;
  bool packs_stack;  // whether an argument there takes its own size, and not a whole word
};

inline constexpr Abi kSystemV{6, 8, false};
inline constexpr Abi kArm64{8, 8, false};
inline constexpr Abi kAppleArm64{8, 8, true};
// Windows assigns registers by an argument's position, so here its four count as words of the
// stack.
inline constexpr Abi kWindowsX64{0, 0, false};

#if defined(__aarch64__) && defined(__APPLE__)
inline constexpr std::optional<Abi> kAbi = kAppleArm64;
#elif defined(__AARCH64EL__) || defined(_M_ARM64)
inline constexpr std::optional<Abi> kAbi = kArm64;
#elif defined(_WIN64)
inline constexpr std::optional<Abi> kAbi = kWindowsX64;
#elif defined(__x86_64__) && defined(__LP64__)
inline constexpr std::optional<Abi> kAbi = kSystemV;
#else
inline constexpr std::optional<Abi> kAbi = std::nullopt;
#endif

// Where each argument of one signature goes. It is worked out once, when the function is loaded.
struct CallInterface {
  // A call's words are the integer registers, the float registers, and then the stack.
  static constexpr size_t kFloats = 8;
  static constexpr size_t kStack = 16;
  static constexpr size_t kWords = kStack + plugin::kMaxParameters;
  static constexpr size_t kPositions = 4;  // the arguments that Windows passes in registers

  // Both are in bytes.
  struct Location {
    size_t offset;
    size_t size;
  };

  CallInterface(const plugin::Signature &signature, const Abi &abi);

  std::vector<Location> locations;
  size_t stack_bytes = 0;
  unsigned float_positions = 0;  // a bit for each of those arguments that is a float
  bool returns_float;
};

// The arguments of a call. It may be changed and called again.
class CallFrame {
 public:
  explicit CallFrame(const CallInterface &layout) : layout_(layout) {
    std::fill_n(words_.begin(), CallInterface::kStack + CallInterface::kPositions, 0);
    if (layout.stack_bytes > 0) std::fill(words_.begin() + CallInterface::kStack, words_.end(), 0);
  }

  // An integer comes extended to 64 bits, and an f32 as the low half.
  void set(size_t parameter, uint64_t bits) {
    const auto [offset, size] = layout_.locations[parameter];
    if (size == sizeof bits) {
      words_[offset / sizeof bits] = bits;
    } else {
      std::memcpy(reinterpret_cast<char *>(words_.data()) + offset, &bits, size);
    }
  }

  // Returns the whole register of the result, of which a narrow type sets only the low bits.
  uint64_t call(void *function) const;

 private:
  const CallInterface &layout_;
  std::array<uint64_t, CallInterface::kWords> words_;
};

}  // namespace bobbin::foreign
