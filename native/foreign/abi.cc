#include "foreign/abi.h"

#include <bit>
#include <utility>

#ifdef __clang__
#define BOBBIN_ANY_PROTOTYPE [[clang::no_sanitize("function")]]
#else
#define BOBBIN_ANY_PROTOTYPE
#endif

namespace bobbin::foreign {
namespace {

constexpr size_t kWord = sizeof(uint64_t);
constexpr Abi kOwn = kAbi.value_or(kSystemV);  // with no kAbi, no library is ever opened

template <class T, size_t /*index*/>
using Each = T;

template <class Result, size_t... integer, size_t... real, size_t... stacked>
BOBBIN_ANY_PROTOTYPE Result call_as(void *function, const uint64_t *words,
                                    std::index_sequence<integer...> /*unused*/,
                                    std::index_sequence<real...> /*unused*/,
                                    std::index_sequence<stacked...> /*unused*/) {
  [[maybe_unused]] const uint64_t *stack = words + CallInterface::kStack;
  if constexpr (kOwn.integer_registers == 0) {
    // Windows passes a variadic double in both the integer and the float register of its position.
    return reinterpret_cast<Result (*)(...)>(function)(std::bit_cast<double>(stack[stacked])...);
  } else {
    using Prototype =
        Result(Each<uint64_t, integer>..., Each<double, real>..., Each<uint64_t, stacked>...);
    return reinterpret_cast<Prototype *>(function)(
        words[integer]..., std::bit_cast<double>(words[CallInterface::kFloats + real])...,
        stack[stacked]...);
  }
}

template <size_t stack_words>
uint64_t call_with(void *function, const uint64_t *words, bool returns_float) {
  const std::make_index_sequence<kOwn.integer_registers> integers;
  const std::make_index_sequence<kOwn.float_registers> floats;
  const std::make_index_sequence<stack_words> stack;
  return returns_float
             ? std::bit_cast<uint64_t>(call_as<double>(function, words, integers, floats, stack))
             : call_as<uint64_t>(function, words, integers, floats, stack);
}

}  // namespace

CallInterface::CallInterface(const plugin::Signature &signature, const Abi &abi)
    : returns_float(signature.result.is_float()) {
  size_t integers = 0;
  size_t floats = 0;
  for (const plugin::Parameter &parameter : signature.parameters) {
    const plugin::Type type = parameter.type;
    if (type.is_float() && floats < abi.float_registers) {
      locations.push_back({(kFloats + floats++) * kWord, kWord});
    } else if (!type.is_float() && integers < abi.integer_registers) {
      locations.push_back({integers++ * kWord, kWord});
    } else {
      const size_t size = abi.packs_stack && !type.is_bytes() ? type.element_size() : kWord;
      const size_t aligned = (stack_bytes + size - 1) / size * size;
      locations.push_back({(kStack * kWord) + aligned, size});
      stack_bytes = aligned + size;
    }
  }
}

uint64_t CallFrame::call(void *function) const {
  constexpr size_t kFew = 4;
  const bool returns_float = layout_.returns_float;
  if (layout_.stack_bytes == 0) return call_with<0>(function, words_.data(), returns_float);
  if (layout_.stack_bytes <= kFew * kWord)
    return call_with<kFew>(function, words_.data(), returns_float);
  return call_with<plugin::kMaxParameters>(function, words_.data(), returns_float);
}

}  // namespace bobbin::foreign
