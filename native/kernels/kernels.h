// The kernels that come with Bobbin. Like any plug-in, they see the public header alone.
#pragma once

#include <bobbin/kernel.h>

namespace bobbin::kernels {

// Each includes those before it. The portable one uses what every CPU of its family has, which is
// NEON on arm64 and SSE2 on x64.
enum class Simd : uint8_t { portable, avx2, avx512 };

Simd best_simd();

int add_numeric(const bobbin_host *host, Simd simd);
int add_sort(const bobbin_host *host);

}  // namespace bobbin::kernels
