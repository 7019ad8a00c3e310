// Structs that start with their size, as they cross between releases of different ages.
#pragma once

#include <algorithm>
#include <cstring>

namespace bobbin::c_api {

// Copies a struct of any release into this release's, with zeros for the fields that it lacks.
// False if it has no size, or sets a field that this release does not know.
template <class T>
bool read_sized(const T *from, T &to) {
  constexpr size_t kLargest = 4096;
  if (!from || from->size < sizeof(size_t) || from->size > kLargest) return false;
  if (from->size == sizeof(T)) {
    to = *from;
    return true;
  }
  const auto *bytes = reinterpret_cast<const char *>(from);
  const size_t known = std::min(from->size, sizeof(T));
  to = {};
  std::memcpy(&to, bytes, known);
  return std::all_of(bytes + known, bytes + from->size, [](char byte) { return byte == 0; });
}

// Fills as much of the caller's struct as both releases know. False if it has no size.
template <class T>
bool write_sized(T from, T *to) {
  if (!to || to->size < sizeof(size_t)) return false;
  from.size = to->size;
  std::memcpy(to, &from, std::min(from.size, sizeof(T)));
  return true;
}

}  // namespace bobbin::c_api
