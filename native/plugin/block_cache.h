// Memory for large values, which any thread may take and any other may give back.
//
// Touching a new page costs several times what copying into it does, so freed blocks are kept for
// the next value: up to kMostCached bytes in the process, each for a second or two. They come
// straight from the OS. Through malloc they would change the host, since glibc raises its
// thresholds for the whole process to the largest block that it has seen freed.
#pragma once

#include <cstddef>

namespace bobbin::plugin {

// Anything smaller is left to malloc.
inline constexpr size_t kSmallestBlock = size_t{64} << 10;
inline constexpr size_t kMostCached = size_t{128} << 20;

// `size` is at least kSmallestBlock. Null if memory has run out.
void *take_block(size_t size);
// `size` is the one that the block was taken with.
void give_block(void *block, size_t size);

}  // namespace bobbin::plugin
