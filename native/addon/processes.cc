// What a child process of `runtime: 'process'` needs of the addon.
#include "addon/exports.h"

namespace bobbin::addon {
namespace {

// (a descriptor): see os::kill_process_at_eof().
void kill_process_at_eof(Info info) {
  const auto descriptor =
      static_cast<int>(integer(info.Env(), number(info[0]), 3, 9, "descriptor"));
  if (!os::kill_process_at_eof(descriptor)) throw std::bad_alloc();
}

}  // namespace

void export_processes(Exports &exports) { exports.add<kill_process_at_eof>("killProcessAtEof"); }

}  // namespace bobbin::addon
