// Any text either parses, to a signature that says just what the text did, or gets an error that
// can be shown.
#include <algorithm>
#include <set>

#include "plugin/signature.h"
#include "require.h"

namespace {

using bobbin::plugin::Base;
using bobbin::plugin::Dialect;
using bobbin::plugin::parse_signature;
using bobbin::plugin::Signature;

std::string print(const Signature &signature) {
  std::string text = "(";
  for (const auto &[name, type, written, length] : signature.parameters) {
    text += (text.size() > 1 ? ", " : "") + name + (written ? ": mut " : ": ") + type.text();
    if (!length) continue;
    text += " = " + signature.parameters.at(length->of).name +
            (length->in_bytes ? ".byteLength" : ".length");
  }
  return text + ") -> " + signature.result.text();
}

// Without spaces.
std::string essence(std::string text) {
  std::erase_if(text, [](char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; });
  return text;
}

void check(const Signature &signature, std::string_view text, Dialect dialect) {
  require(signature.parameters.size() <= bobbin::plugin::kMaxParameters, "a call has room");
  std::set<std::string> names;
  for (const auto &[name, type, written, length] : signature.parameters) {
    require(names.insert(name).second, "names differ");
    require(type.array || !written, "only an array is mut");
    require(type.base != Base::none, "no parameter is void");
    require(!type.array || type.base <= Base::f64 || type.base >= Base::isize,
            "an array is of numbers");
    require(!length || (type.is_integer() && signature.parameters.at(length->of).type.is_bytes()),
            "a length is an integer, and that of an array or a string");
    require(dialect == Dialect::foreign || !(length || type.nullable || type.base >= Base::isize),
            "a plug-in has none of what only a library has");
  }
  require(dialect == Dialect::plugin || !signature.result.array, "a library returns no array");
  require(!signature.result.array || signature.result.base <= Base::f64, "an array is of numbers");
  const std::string printed = print(signature);
  require(essence(printed) == essence(std::string(text)), "nothing is lost or made up");
  std::string error;
  const auto again = parse_signature(printed, dialect, error);
  require(again && print(*again) == printed, "it parses to the same when it is printed");
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chooses the name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  const std::string_view text(reinterpret_cast<const char *>(data), size);
  for (const Dialect dialect : {Dialect::plugin, Dialect::foreign}) {
    std::string error;
    if (const auto signature = parse_signature(text, dialect, error)) {
      check(*signature, text, dialect);
      continue;
    }
    require(!error.empty() && error.size() < 320, "an error is short, and not empty");
    require(std::ranges::all_of(error, [](char c) { return c >= ' ' && c <= '~'; }),
            "an error is one line of printable ASCII");
  }
  return 0;
}
