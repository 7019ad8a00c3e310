#include "foreign/abi.h"

#include <bit>
#include <utility>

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
  using Prototype =
      Result(Each<uint64_t, integer>..., Each<double, real>..., Each<uint64_t, stacked>...);
  return reinterpret_cast<Prototype *>(function)(
      words[integer]..., std::bit_cast<double>(words[CallInterface::kFloats + real])...,
      stack[stacked]...);
}

// Windows gives each of the first four arguments an integer or a float register, by its position.
// This chooses among the sixteen prototypes, one argument at a time: `floats` has a bit for each.
template <class Result, size_t... rest, class... Chosen>
BOBBIN_ANY_PROTOTYPE Result call_by_position(void *function, const uint64_t *stack, unsigned floats,
                                             std::index_sequence<rest...> others,
                                             Chosen... chosen) {
  constexpr size_t kNext = sizeof...(chosen);
  if constexpr (kNext == CallInterface::kPositions) {
    using Prototype = Result(Chosen..., Each<uint64_t, rest>...);
    return reinterpret_cast<Prototype *>(function)(chosen..., stack[kNext + rest]...);
  } else if ((floats >> kNext & 1) != 0) {
    return call_by_position<Result>(function, stack, floats, others, chosen...,
                                    std::bit_cast<double>(stack[kNext]));
  } else {
    return call_by_position<Result>(function, stack, floats, others, chosen..., stack[kNext]);
  }
}

template <class Result, size_t stack_words>
Result call_for(void *function, const uint64_t *words,
                [[maybe_unused]] const CallInterface &layout) {
  if constexpr (kOwn.integer_registers == 0) {
    constexpr size_t kRest = stack_words - std::min(stack_words, CallInterface::kPositions);
    return call_by_position<Result>(function, words + CallInterface::kStack, layout.float_positions,
                                    std::make_index_sequence<kRest>());
  } else {
    return call_as<Result>(function, words, std::make_index_sequence<kOwn.integer_registers>(),
                           std::make_index_sequence<kOwn.float_registers>(),
                           std::make_index_sequence<stack_words>());
  }
}

template <size_t stack_words>
uint64_t call_with(void *function, const uint64_t *words, const CallInterface &layout) {
  return layout.returns_float
             ? std::bit_cast<uint64_t>(call_for<double, stack_words>(function, words, layout))
             : call_for<uint64_t, stack_words>(function, words, layout);
}

}  // namespace

CallInterface::CallInterface(const plugin::Signature &signature, const Abi &abi)
    : returns_float(signature.result.is_float()) {
  size_t integers = 0;
  size_t floats = 0;
  for (const plugin::Parameter &parameter : signature.parameters) {
    const plugin::Type type = parameter.type;
    if (type.is_float() && locations.size() < kPositions) float_positions |= 1U << locations.size();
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
  if (layout_.stack_bytes == 0) return call_with<0>(function, words_.data(), layout_);
  if (layout_.stack_bytes <= kFew * kWord) return call_with<kFew>(function, words_.data(), layout_);
  return call_with<plugin::kMaxParameters>(function, words_.data(), layout_);
}

}  // namespace bobbin::foreign
