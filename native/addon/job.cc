#include "addon/job.h"

#include <cstdlib>

#include "addon/client.h"

namespace bobbin::addon {
namespace {

using plugin::Blob;
using plugin::Result;

// Pushes onto the job's list of failures. Nothing leaves that list until the job has ended, so it
// is safe to read its head.
void keep_failure(Job &job, Blob *message) {
  if (!message) return;  // Task::failure still records that it failed
  Blob *newest = nullptr;
  message->followers = 0;
  while (!job.failures.compare_exchange_strong(newest, message)) {
    // A balanced loop is one task, so it fails once.
    if (job.balanced() || newest->followers + 1U == Job::kMaxFailures) {
      Blob::destroy(message);
      if (!job.balanced()) job.client->pool.cancel(job, nullptr, BOBBIN_LIMIT);
      return;
    }
    message->next = newest;
    message->followers = newest->followers + 1U;
  }
}

core::Status run_kernel(core::Task &task, const core::Span &span) {
  auto &job = static_cast<Job &>(task);
  Client &client = *job.client;
  const Result result =
      job.kernel().invoke(job.arguments, span.begin, span.end, {client.states, &client.pool, &job});
  keep_result(job, span.part, result);
  return result.status;
}

void post_completion(core::Task &task) {
  auto &job = static_cast<Job &>(task);
  job.client->queue.post(job);
}

}  // namespace

KernelWork::KernelWork(const plugin::Kernel &loaded)
    : Work{run_kernel, post_completion}, kernel(loaded) {}

constinit core::Work kClosureWork{nullptr, post_completion};
constinit core::Work kIsolatedWork{nullptr, post_completion};

bool is_job(const core::Work &work) { return work.ended == post_completion; }

void discard(const Job &job, const Result &result) {
  if (job.is_isolated() || plugin::owns_blob(job.kernel(), result.status)) {
    Blob::destroy(result.value.blob);
  }
}

void keep_result(Job &job, uint64_t part, const Result &result) {
  if (job.kind == Completion::Kind::value) {
    if (job.value.blob) discard(job, {BOBBIN_OK, job.value});  // of an earlier repeat
    job.value = result.value;
  } else if (job.kind == Completion::Kind::log) {
    const core::Status stopped = job.cancel_requested() ? job.why_dropped() : BOBBIN_OK;
    if (job.log->append(part, result, stopped)) job.client->queue.post_once(job.log->notice);
  } else if (result.status == BOBBIN_OK || job.cancel_requested()) {
    discard(job, result);
  } else if (job.detached && job.is_isolated() && job.client->gone.load(core::relaxed)) {
    job.client->shared->keep_orphan(plugin::OwnedBlob(result.value.blob));
  } else {
    keep_failure(job, result.value.blob);
  }
}

Log *Log::make(uint64_t parts, uint32_t job) {
  void *memory = std::calloc(1, sizeof(Log) + (parts * sizeof(Entry)));
  if (!memory) return nullptr;
  Log *log = new (memory) Log;
  log->parts_ = static_cast<uint32_t>(parts);
  log->notice.kind = Completion::Kind::progress;
  log->notice.id = job;
  return log;
}

void Log::destroy(Log *log) { std::free(log); }

// A runner writes an entry and then reads `followed_`; JavaScript does the reverse. All four steps
// are sequentially consistent, so at least one side sees the other.
bool Log::append(uint64_t part, const Result &result, core::Status stopped) {
  Entry &entry = entries()[written_.fetch_add(1, core::relaxed)];
  entry.part = static_cast<uint32_t>(part);
  entry.value = result.value;
  entry.stopped = static_cast<uint16_t>(stopped);
  entry.state.store(static_cast<uint16_t>(result.status + 1));
  return followed_.load();
}

void Log::follow() { followed_.store(true); }

bool Log::read(uint32_t &part, Result &result, core::Status &stopped) {
  if (read_ == parts_) return false;
  const Entry &entry = entries()[read_];
  const uint32_t state = entry.state.load();
  if (state == 0) return false;
  read_++;
  part = entry.part;
  stopped = entry.stopped;
  result = {static_cast<core::Status>(state - 1), entry.value};
  return true;
}

void discard_results(Job &job) {
  if (job.kind == Completion::Kind::value) {
    discard(job, {job.failure.load(core::relaxed), job.value});
  } else if (job.kind == Completion::Kind::log) {
    uint32_t part = 0;
    core::Status stopped = BOBBIN_OK;
    for (Result result; job.log->read(part, result, stopped);) discard(job, result);
    Log::destroy(job.log);
  } else {
    for (Blob *blob = job.failures.load(core::relaxed); blob;) {
      Blob::destroy(std::exchange(blob, blob->next));
    }
  }
}

}  // namespace bobbin::addon
