// A kernel's signature, such as "(x: mut f64[], k: f64) -> void".
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace bobbin::plugin {

inline constexpr size_t kMaxParameters = 32;

enum class Base : uint8_t {
  i8,
  u8,
  i16,
  u16,
  i32,
  u32,
  i64,
  u64,
  f32,
  f64,
  boolean,
  string,
  none,
  channel,
  latch,
  // These are as wide as the platform makes them.
  isize,
  usize,
  c_long,
  c_ulong,
  pointer,
};

// A library's function has more types than a plug-in's kernel, and lengths that are filled in.
enum class Dialect : uint8_t { plugin, foreign };

struct Type {
  Base base = Base::none;
  bool array = false;
  bool nullable = false;

  bool operator==(const Type &) const = default;
  bool is(Base scalar) const { return base == scalar && !array; }
  // Whether a value of it is bytes somewhere else, and not a number.
  bool is_bytes() const { return array || base == Base::string; }
  bool is_shared() const { return base == Base::channel || base == Base::latch; }
  // These two say what a value of it is in JavaScript.
  bool is_bigint() const {
    return !array && (is(Base::i64) || is(Base::u64) || base >= Base::isize);
  }
  bool is_number() const { return !array && base <= Base::f64 && !is_bigint(); }
  bool is_float() const { return is(Base::f32) || is(Base::f64); }
  bool is_integer() const {
    return (is_number() || is_bigint()) && !is_float() && !is(Base::pointer);
  }
  bool is_signed() const;
  // The type of a fixed width that `base` is on this platform.
  Base fixed() const;
  size_t element_size() const;
  std::string text() const;
};

// What "= data.length" says.
struct Length {
  size_t of;  // the index of a parameter that is an array or a string
  bool in_bytes;
};

struct Parameter {
  std::string name;
  Type type;
  bool written = false;  // it is marked `mut`
  std::optional<Length> length = std::nullopt;
};

struct Signature {
  std::vector<Parameter> parameters;
  Type result;
};

// On failure `error` says what was expected, and where.
std::optional<Signature> parse_signature(std::string_view text, Dialect dialect,
                                         std::string &error);

}  // namespace bobbin::plugin
