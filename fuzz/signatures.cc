// Any text either parses, to a signature that says just what the text did, or gets an error that
// can be shown.
#include <algorithm>
#include <set>

#include "plugin/signature.h"
#include "require.h"

namespace {

using bobbin::plugin::Base;
using bobbin::plugin::parse_signature;
using bobbin::plugin::Signature;

std::string print(const Signature &signature) {
  std::string text = "(";
  for (const auto &[name, type, written] : signature.parameters) {
    text += (text.size() > 1 ? ", " : "") + name + (written ? ": mut " : ": ") + type.text();
  }
  return text + ") -> " + signature.result.text();
}

// Without spaces.
std::string essence(std::string text) {
  std::erase_if(text, [](char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; });
  return text;
}

void check(const Signature &signature, std::string_view text) {
  require(signature.parameters.size() <= bobbin::plugin::kMaxParameters, "a call has room");
  std::set<std::string> names;
  for (const auto &[name, type, written] : signature.parameters) {
    require(names.insert(name).second, "names differ");
    require(type.array || !written, "only an array is mut");
    require(type.base != Base::none, "no parameter is void");
    require(!type.array || type.base <= Base::f64, "an array is of numbers");
  }
  require(!signature.result.array || signature.result.base <= Base::f64, "an array is of numbers");
  const std::string printed = print(signature);
  require(essence(printed) == essence(std::string(text)), "nothing is lost or made up");
  std::string error;
  const auto again = parse_signature(printed, error);
  require(again && print(*again) == printed, "it parses to the same when it is printed");
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chooses the name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  const std::string_view text(reinterpret_cast<const char *>(data), size);
  std::string error;
  if (const auto signature = parse_signature(text, error)) {
    check(*signature, text);
  } else {
    require(!error.empty() && error.size() < 256, "an error is short, and not empty");
    require(std::ranges::all_of(error, [](char c) { return c >= ' ' && c <= '~'; }),
            "an error is one line of printable ASCII");
  }
  return 0;
}
