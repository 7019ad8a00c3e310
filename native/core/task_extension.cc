#include "core/task_extension.h"

#include <bit>

namespace bobbin::core {

Extensions::~Extensions() {
  while (spares_) memory_.destroy(std::exchange(spares_, spares_->next));
}

TaskExtension *Extensions::attach(Task &task, Backlog &backlog, const TaskOptions &options) {
  if (!spares_) spares_ = memory_.make<TaskExtension>();
  const size_t size = options.label.size();
  char *label = spares_ && size > 0 ? memory_.make<char>(size) : nullptr;
  if (!spares_ || (size > 0 && !label)) return nullptr;
  auto *extension = new (std::exchange(spares_, spares_->next)) TaskExtension;
  for (size_t offset = 0; offset < sizeof(TaskExtension); offset += kCacheLine)
    os::prefetch(std::bit_cast<uintptr_t>(spares_) + offset);
  static_cast<TaskOptions &>(*extension) = options;
  extension->label = {label, label ? options.label.copy(label, size) : 0};
  extension->serial = ++last_serial_;
  extension->task = &task;
  extension->backlog = &backlog;
  extension->boosted = task.awaited;
  extension->limit.extension = extension->age.extension = extension;
  extension->age.kind = Alarm::Kind::aged;
  return task.extension = extension;
}

void Extensions::detach(Task &task) {
  TaskExtension &extension = *std::exchange(task.extension, nullptr);
  task.has_affinity = false;
  extension.serial = 0;
  memory_.destroy(const_cast<char *>(extension.label.data()), extension.label.size());
  extension.next = std::exchange(spares_, &extension);
}

}  // namespace bobbin::core
