// native/os/os.h, on the model's threads. A machine of four CPUs lets two threads spin.
#include "os/os.h"

#include "fibers.h"
#include "model.h"

namespace bobbin::os {

Nanos now() { return model::now(); }

void park(const void *word, uint32_t expected, Nanos deadline) {
  model::step("look before parking", nullptr, model::Site::current());
  if (static_cast<const model::Cell *>(word)->value == expected) model::park(word, deadline);
}

void unpark(const void *word) {
  model::step("unpark", nullptr, model::Site::current());
  if (!model::is_out(model::Step::unpark, model::Site::current())) model::unpark(word);
}

bool start_thread(ThreadHandle &handle, void *(*main)(void *), void *argument,
                  size_t /*stack_bytes*/) {
  handle = model::start([=] { main(argument); });
  return true;
}

void join_thread(ThreadHandle handle) { model::join(handle); }
uint64_t thread_id() { return model::this_fiber(); }
bool stack_is_low() { return model::stack_left() < size_t{128} << 10; }
uint32_t cpu_count() { return 4; }
int current_cpu() { return -1; }

CpuSet cpus_of_numa_node(uint32_t /*node*/) { return {}; }
CpuSet allowed_cpus() { return {}; }
uint32_t core_of(uint32_t cpu) { return cpu; }
bool set_affinity(const CpuSet & /*cpus*/) { return true; }
bool set_niceness(int /*niceness*/) { return true; }
void name_thread(const char * /*name*/, uint32_t /*index*/) {}
std::FILE *create_file(const std::string & /*path*/) { return nullptr; }
bool seek_file(std::FILE * /*file*/, int64_t /*offset*/) { return false; }
bool cut_file(std::FILE * /*file*/, int64_t /*length*/) { return false; }

}  // namespace bobbin::os

// Takes the place of the C library's, for std::this_thread::yield.
extern "C" int sched_yield() noexcept {
  model::yield();
  return 0;
}
