// Long strings whose characters lie outside the JavaScript heap. V8 takes new pages from the OS for
// each long string of its own, and touching those costs several times what the copy does.
#pragma once

#include <napi.h>

#include <string_view>

namespace bobbin::addon {

// Each gives a copy, or null if the runtime has no such strings or there is no memory. The text has
// at least plugin::kSmallestBlock bytes.
napi_value outside_heap(napi_env env, std::string_view latin1);
napi_value outside_heap(napi_env env, std::u16string_view utf16);

}  // namespace bobbin::addon
