#include "foreign/function.h"

#include <system_error>

#include "foreign/scalars.h"

namespace bobbin::foreign {
namespace {

using plugin::Base;
using plugin::Blob;
using plugin::Type;

std::string text_of(Type type, plugin::Value value) {
  if (type.is(Base::string) || type.is(Base::pointer)) return "null";
  if (type.is(Base::boolean)) return "true";
  if (type.is_float()) return std::to_string(value.number);
  if (type.is_number()) return std::to_string(static_cast<int64_t>(value.number));
  return type.is_signed() ? std::to_string(value.integer)
                          : std::to_string(static_cast<uint64_t>(value.integer));
}

}  // namespace

std::optional<FailedCall> FailedCall::take_from(std::string_view &bytes) {
  const size_t end = bytes.find('\0');
  if (end == std::string_view::npos || bytes.size() - end - 1 != sizeof(FailedCall))
    return std::nullopt;
  FailedCall call{};
  std::memcpy(&call, &bytes[end + 1], sizeof call);
  bytes = bytes.substr(0, end);
  return call;
}

const char *Function::check(const Declaration &declaration, const plugin::Signature &signature) {
  const Type result = signature.result;
  const auto is_array = [](const plugin::Parameter &parameter) { return parameter.type.array; };
  if (declaration.slices && std::ranges::none_of(signature.parameters, is_array))
    return "slices needs a parameter that is an array";
  if (!declaration.free.empty() && !result.is(Base::string))
    return "free needs a result that is a string";
  if (declaration.fails == Fails::negative && !result.is_signed())
    return "fails: 'negative' needs a result that is signed";
  if (declaration.fails == Fails::nonzero && !result.is_integer() && !result.is(Base::boolean))
    return "fails: 'nonzero' needs a result that is an integer or a bool";
  if (declaration.fails == Fails::null && !result.is(Base::pointer) && !result.is(Base::string))
    return "fails: 'null' needs a result that is a pointer or a string";
  return nullptr;
}

bool Function::means_failure(uint64_t bits) const {
  if (fails == Fails::null) return bits == 0;
  const plugin::Value value = value_of(signature.result, bits);
  const double number =
      signature.result.is_bigint() ? static_cast<double>(value.integer) : value.number;
  return fails == Fails::negative ? number < 0 : number != 0;
}

plugin::Result Function::result(uint64_t bits, const plugin::Kernel &kernel) const {
  const Type type = signature.result;
  if (type.is(Base::none) || (type.is(Base::string) && bits == 0)) return {};
  if (!type.is(Base::string)) return {BOBBIN_OK, value_of(type, bits)};
  // NOLINTNEXTLINE(performance-no-int-to-ptr): a register holds it
  const std::string_view text = reinterpret_cast<const char *>(bits);
  const bool fits = std::ssize(text) <= plugin::kLongestString;
  Blob *copy = fits ? Blob::make(text) : nullptr;
  discard(bits);
  if (copy) return {BOBBIN_OK, {.blob = copy}};
  return kernel.failure(fits ? "there is no memory for its result" : "its result is too long");
}

BOBBIN_ANY_PROTOTYPE void Function::discard(uint64_t bits) const {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): a register holds it
  if (free && bits != 0) free(reinterpret_cast<void *>(bits));
}

plugin::Result Function::failure(uint64_t bits, int64_t item) const {
  const FailedCall call{signature.result, value_of(signature.result, bits), os::last_errno(), item};
  std::string bytes = name + " returned " + text_of(call.type, call.result);
  if (call.error != 0) {
    bytes += ", with errno " + std::to_string(call.error) + " (" +
             std::generic_category().message(call.error) + ")";
  }
  bytes.append(1, '\0').append(reinterpret_cast<const char *>(&call), sizeof call);
  return {BOBBIN_KERNEL, {.blob = Blob::make(bytes)}};
}

}  // namespace bobbin::foreign
