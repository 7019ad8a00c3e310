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
  latch
};

struct Type {
  Base base = Base::none;
  bool array = false;

  bool operator==(const Type &) const = default;
  bool is(Base scalar) const { return base == scalar && !array; }
  // Whether a value of it is bytes somewhere else, and not a number.
  bool is_bytes() const { return array || base == Base::string; }
  bool is_shared() const { return base == Base::channel || base == Base::latch; }
  size_t element_size() const;
  std::string text() const;
};

struct Parameter {
  std::string name;
  Type type;
  bool written = false;  // it is marked `mut`
};

struct Signature {
  std::vector<Parameter> parameters;
  Type result;
};

// On failure `error` says what was expected, and where.
std::optional<Signature> parse_signature(std::string_view text, std::string &error);

}  // namespace bobbin::plugin
