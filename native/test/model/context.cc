#include "context.h"

#include <link.h>

#include <algorithm>
#include <span>

// These are null unless AddressSanitizer is linked.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {
[[gnu::weak]] void __sanitizer_start_switch_fiber(void **, const void *, size_t);
[[gnu::weak]] void __sanitizer_finish_switch_fiber(void *, const void **, size_t *);
}
// NOLINTEND(bugprone-reserved-identifier)

namespace model {
namespace {

constexpr size_t kStack = size_t{1} << 20;

Context *previous = nullptr;

// The thread-local variables of the program itself, which the core is linked into.
std::span<std::byte> find_locals() {
  std::span<std::byte> locals;
  dl_iterate_phdr(
      [](dl_phdr_info *info, size_t /*size*/, void *found) {
        for (const ElfW(Phdr) & segment : std::span(info->dlpi_phdr, info->dlpi_phnum)) {
          if (segment.p_type != PT_TLS) continue;
          *static_cast<std::span<std::byte> *>(found) = {
              static_cast<std::byte *>(info->dlpi_tls_data), segment.p_memsz};
        }
        return 1;
      },
      &locals);
  return locals;
}

const std::span<std::byte> locals = find_locals();
const std::vector<std::byte> first_locals(locals.begin(), locals.end());

}  // namespace

void Context::prepare(void (*entry)()) {
  if (stack_.empty()) stack_.resize(kStack);
  locals_ = first_locals;
  getcontext(&registers_);
  bottom_ = registers_.uc_stack.ss_sp = stack_.data();
  size_ = registers_.uc_stack.ss_size = kStack;
  makecontext(&registers_, entry, 0);
}

void Context::switch_to(Context &next) {
  locals_.assign(locals.begin(), locals.end());
  std::ranges::copy(next.locals_, locals.begin());
  previous = this;
  if (__sanitizer_start_switch_fiber)
    __sanitizer_start_switch_fiber(&fake_stack_, next.bottom_, next.size_);
  swapcontext(&registers_, &next.registers_);
  arrive();
}

void Context::arrive() const {
  if (__sanitizer_finish_switch_fiber)
    __sanitizer_finish_switch_fiber(fake_stack_, &previous->bottom_, &previous->size_);
}

size_t Context::stack_left() const {
  return static_cast<const std::byte *>(__builtin_frame_address(0)) - stack_.data();
}

}  // namespace model
