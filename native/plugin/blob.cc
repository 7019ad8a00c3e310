#include "plugin/blob.h"

#include <algorithm>
#include <new>

#include "plugin/block_cache.h"

namespace bobbin::plugin {

Blob *Blob::make(size_t size) {
  const size_t bytes = sizeof(Blob) + std::max(size, kLeastRoom);
  void *memory = bytes < kSmallestBlock ? ::operator new(bytes, std::nothrow) : take_block(bytes);
  return memory ? new (memory) Blob{nullptr, size} : nullptr;
}

Blob *Blob::make(std::string_view bytes) {
  Blob *blob = make(bytes.size());
  if (blob) bytes.copy(blob->data(), bytes.size());
  return blob;
}

void Blob::destroy(Blob *blob) {
  if (!blob) return;
  const size_t bytes = sizeof(Blob) + blob->size;
  if (bytes < kSmallestBlock) {
    ::operator delete(blob);
  } else {
    give_block(blob, bytes);
  }
}

}  // namespace bobbin::plugin
