// Where arguments go on a system that cannot be run here. test/libraries calls the others for real.
#include "foreign/abi.h"

#include "harness.h"

using namespace test;
using namespace bobbin;

namespace {

// The offsets on the stack, in bytes, of arguments that come when every register is taken.
Steps stack_offsets(const foreign::Abi &abi, const std::string &list) {
  std::string text = "(";
  for (int i = 0; i < 8; i++)
    text += "n" + std::to_string(i) + ": i8, x" + std::to_string(i) + ": f32, ";
  std::string error;
  const auto signature =
      plugin::parse_signature(text + list + ") -> void", plugin::Dialect::foreign, error);
  const foreign::CallInterface layout(signature.value_or(plugin::Signature{}), abi);
  Steps offsets;
  for (size_t i = 16; i < layout.locations.size(); i++)
    offsets.push_back(
        static_cast<int64_t>(layout.locations[i].offset - (foreign::CallInterface::kStack * 8)));
  return offsets;
}

}  // namespace

TEST(apple_packs_the_stack_by_natural_alignment) {
  const std::string list =
      "a: i8, b: bool, c: u16, d: i8, e: f32, f: u8[], g: i32, h: f64, s: string";
  CHECK_EQ(stack_offsets(foreign::kAppleArm64, list), Steps{0, 1, 2, 4, 8, 16, 24, 32, 40});
  CHECK_EQ(stack_offsets(foreign::kArm64, list), Steps{0, 8, 16, 24, 32, 40, 48, 56, 64});
}
