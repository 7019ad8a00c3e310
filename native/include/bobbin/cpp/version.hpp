// Bobbin's version, for static_assert and for printing.
#ifndef BOBBIN_CPP_VERSION_HPP
#define BOBBIN_CPP_VERSION_HPP

#include <bobbin/pool.h>

#include <ostream>
#include <string>

namespace bobbin {

// Versions compare by their major, then minor, then patch numbers.
class version {
 public:
  // Braces, since some C libraries have the macros major() and minor().
  constexpr version(uint64_t its_major, uint64_t its_minor, uint64_t its_patch) noexcept
      : major{its_major}, minor{its_minor}, patch{its_patch} {}

  // Such as "1.2.3".
  std::string to_string() const {
    return std::to_string(major) + '.' + std::to_string(minor) + '.' + std::to_string(patch);
  }

  friend constexpr bool operator<(const version &a, const version &b) noexcept {
    if (a.major != b.major) return a.major < b.major;
    return a.minor != b.minor ? a.minor < b.minor : a.patch < b.patch;
  }
  friend constexpr bool operator>(const version &a, const version &b) noexcept { return b < a; }
  friend constexpr bool operator<=(const version &a, const version &b) noexcept { return !(b < a); }
  friend constexpr bool operator>=(const version &a, const version &b) noexcept { return !(a < b); }
  friend constexpr bool operator!=(const version &a, const version &b) noexcept {
    return a < b || b < a;
  }
  friend constexpr bool operator==(const version &a, const version &b) noexcept {
    return !(a != b);
  }
  friend std::ostream &operator<<(std::ostream &out, const version &shown) {
    return out << shown.to_string();
  }

  uint64_t major;
  uint64_t minor;
  uint64_t patch;
};

// The release that these headers belong to.
inline constexpr version thread_pool_version(BOBBIN_VERSION_MAJOR, BOBBIN_VERSION_MINOR,
                                             BOBBIN_VERSION_PATCH);

}  // namespace bobbin

#endif
