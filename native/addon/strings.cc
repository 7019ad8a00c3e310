#include "addon/strings.h"

#include <bit>

#include "os/os.h"
#include "plugin/block_cache.h"

namespace bobbin::addon {
namespace {

// These are newer than the Node-API that the addon asks for, so they are found by name.
template <class Char>
using Create = napi_status(NAPI_CDECL *)(napi_env env, Char *text, size_t length,
                                         napi_finalize finalize, void *hint, napi_value *result,
                                         bool *copied);

// It runs inside a collection, or with no `env` once the thread has ended.
void NAPI_CDECL release(napi_env env, void *text, void *bytes) {
  int64_t total = 0;
  if (env) napi_adjust_external_memory(env, -std::bit_cast<intptr_t>(bytes), &total);
  plugin::give_block(text, std::bit_cast<size_t>(bytes));
}

template <class Char>
napi_value copy(napi_env env, std::basic_string_view<Char> text, const char *function) {
  static const auto create = reinterpret_cast<Create<Char>>(os::find_in_program(function));
  const auto bytes = static_cast<intptr_t>(text.size() * sizeof(Char));
  auto *memory = static_cast<Char *>(create ? plugin::take_block(bytes) : nullptr);
  if (!memory) return nullptr;
  text.copy(memory, text.size());
  int64_t total = 0;
  napi_adjust_external_memory(env, bytes, &total);
  auto *hint = std::bit_cast<void *>(bytes);
  napi_value value = nullptr;
  bool copied = false;
  if (create(env, memory, text.size(), release, hint, &value, &copied) == napi_ok) return value;
  release(env, memory, hint);
  return nullptr;
}

}  // namespace

napi_value outside_heap(napi_env env, std::string_view latin1) {
  return copy(env, latin1, "node_api_create_external_string_latin1");
}

napi_value outside_heap(napi_env env, std::u16string_view utf16) {
  return copy(env, utf16, "node_api_create_external_string_utf16");
}

}  // namespace bobbin::addon
