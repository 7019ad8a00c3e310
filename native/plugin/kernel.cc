#include "plugin/kernel.h"

namespace bobbin::plugin {

Extent Kernel::common_length(const Argument *arguments) const {
  Extent extent;
  for (size_t i = 0; i < signature.parameters.size(); i++) {
    if (!signature.parameters[i].type.array || arguments[i].length == Argument::kNull) continue;
    if (extent.kind == Extent::Kind::bounded && extent.length != arguments[i].length)
      return {Extent::Kind::unequal};
    extent = {Extent::Kind::bounded, arguments[i].length};
  }
  return extent;
}

Result Kernel::failure(std::string_view why) const noexcept try {
  const std::string message = "Kernel " + name + " failed: " + std::string(why);
  return {BOBBIN_KERNEL, {.blob = Blob::make(std::string_view(message).substr(0, kLongestString))}};
} catch (const std::bad_alloc &) {
  return {BOBBIN_KERNEL, {}};
}

}  // namespace bobbin::plugin
