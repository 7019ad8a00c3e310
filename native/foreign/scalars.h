// Scalars as a register holds them.
#pragma once

#include <bit>

#include "plugin/kernel.h"

namespace bobbin::foreign {

// The number must be one that the type can hold.
template <class Number>
uint64_t bits_of(plugin::Base type, Number number) {
  if (type == plugin::Base::f64) return std::bit_cast<uint64_t>(static_cast<double>(number));
  if (type == plugin::Base::f32) return std::bit_cast<uint32_t>(static_cast<float>(number));
  return static_cast<uint64_t>(static_cast<int64_t>(number));
}

// Calls `visit` with a zero of the C type, for a type of a fixed width.
template <class Visit>
auto with_c_type(plugin::Base type, const Visit &visit) {
  using enum plugin::Base;
  switch (type) {
    case i8:
      return visit(int8_t{});
    case u8:
      return visit(uint8_t{});
    case i16:
      return visit(int16_t{});
    case u16:
      return visit(uint16_t{});
    case i32:
      return visit(int32_t{});
    case u32:
      return visit(uint32_t{});
    case i64:
      return visit(int64_t{});
    case f32:
      return visit(float{});
    case f64:
      return visit(double{});
    default:
      return visit(uint64_t{});
  }
}

// Reads the low bits alone, since a function may leave anything in the others.
inline plugin::Value value_of(plugin::Type type, uint64_t bits) {
  return with_c_type(type.fixed(), [&](auto scalar) -> plugin::Value {
    std::memcpy(&scalar, &bits, sizeof scalar);
    if (type.is_bigint()) return {.integer = static_cast<int64_t>(scalar)};
    return {.number = static_cast<double>(scalar)};
  });
}

}  // namespace bobbin::foreign
