#include "addon/submitter.h"

#include "addon/exports.h"

namespace bobbin::addon {
namespace {

using Kind = Completion::Kind;
using plugin::Extent;

// Decides which results the job keeps, and makes room for them. Returns 0, a Refusal or a negated
// status.
int prepare_results(Job &job) {
  if (job.detached || job.balanced()) return 0;
  if (job.parts() > Log::kMaxParts) return kTooManyParts;
  if (job.kind == Kind::closure) return 0;
  if (job.parts() > 1) {
    Log *log = Log::make(job.parts(), job.id);
    if (!log) return -BOBBIN_LIMIT;
    job.kind = Kind::log;
    job.log = log;
  } else if (job.is_isolated() || !job.kernel().signature.result.is(plugin::Base::none)) {
    job.kind = Kind::value;
    job.value = {};
  }
  return 0;
}

}  // namespace

double Submitter::submit(Info info) {
  Client &client = pools_.at(info.Env(), registers_.pool);
  const bool has_options = registers_.flags >= +kOptions;  // which is the highest flag
  if (has_options) options_ = read_options(info.Env());
  Job &job = jobs_.make(client);
  const uint32_t id = job.id;
  int refusal = 0;
  try {
    refusal = describe(info, job);
  } catch (const std::bad_alloc &) {
    refusal = -BOBBIN_LIMIT;
  } catch (...) {
    jobs_.free(job);
    throw;
  }
  if (refusal == 0) {
    const core::TaskOptions *options = has_options ? &options_ : nullptr;
    // A lone isolated task wakes its isolate only after the pool lock has been released. In a
    // burst that would cost more than it saves.
    std::optional<Waker::Deferral> deferral;
    client.last_was_isolated = job.is_isolated();
    if (client.last_was_isolated && client.jobs == 1) deferral.emplace();
    refusal = -(job.is_closure() ? client.submit(job, options) : client.pool.submit(job, options));
  }
  if (refusal == 0) return id;
  jobs_.free(job);
  return refusal;
}

// The job must be safe to free wherever this returns or throws.
int Submitter::describe(Info info, Job &job) {
  const Napi::Env env = info.Env();
  const int64_t flags = integer(env, registers_.flags, 0, (2 * kOptions) - 1, "flag");
  job.priority =
      static_cast<int16_t>(integer(env, registers_.priority, INT16_MIN, INT16_MAX, "priority"));
  job.forked = (flags & kForked) != 0;
  job.forced = (flags & kForced) != 0;
  job.batched = (flags & kBatched) != 0;
  job.repeats = (flags & kOptions) != 0 && options_.every > 0;
  job.detached = (flags & kDetached) != 0;
  Extent extent;
  if (registers_.kernel == kClosure) {
    job.work = &kClosureWork;
  } else if (registers_.kernel == kIsolated) {
    job.work = &kIsolatedWork;
    job.kind = Kind::failures;
    job.payload = nullptr;  // in case pack() throws
    job.payload = payloads_.pack(registers_.size, info[0]);
    if (!job.payload) return -BOBBIN_LIMIT;
  } else {
    job.work = &kernels_.at(env, registers_.kernel);
    job.kind = Kind::failures;
    const ArgumentStore::Stored arguments = arguments_.read(job.kernel(), info).release();
    job.arguments = arguments.values;
    job.block = arguments.block;
    if (const int refusal = kernels_.find_extent(job.kernel(), job.arguments, extent))
      return refusal;
  }
  if (const int refusal = split(env, job, extent)) return refusal;
  registers_.part = static_cast<double>(job.parts());
  // An isolate that runs several parts of a job decodes a stamped payload only once.
  if (job.is_isolated() && job.limit() > 1) Payloads::stamp(*job.payload);
  return prepare_results(job);
}

// Gives the job its range. With kPastExtent it leaves the kernel's extent in `end`.
int Submitter::split(Napi::Env env, Job &job, const Extent &extent) {
  const int64_t shape = integer(env, registers_.shape, 0, kOneTask, "shape");
  if (shape == kOneTask) {
    job.range.length = extent.length;
    return 0;
  }
  const auto [first, end, count] = read_range(env, registers_);
  if (end <= first) return kEmptyRange;
  if (!extent.allows(first, end)) {
    registers_.end = static_cast<double>(extent.length);
    return kPastExtent;
  }
  return job.split(first, end, static_cast<core::Shape>(shape), count) ? 0 : -BOBBIN_LIMIT;
}

core::TaskOptions Submitter::read_options(Napi::Env env) const {
  const int64_t key = integer(env, registers_.key, -1, kMaxSafeInteger, "key");
  const int64_t thread = integer(env, registers_.thread, -1, core::kMaxThreads, "thread");
  return {
      .delay = core::duration(registers_.delay),
      .every = core::duration(registers_.every),
      .timeout = core::duration(registers_.timeout),
      .queue_timeout = core::duration(registers_.queue_timeout),
      .key = key < 0 ? std::nullopt : std::optional<uint64_t>(key),
      .thread = thread < 0 ? Job::kNoSlot : static_cast<uint16_t>(thread),
      .label = label_,
      .group = registers_.group < 0 ? nullptr : groups_.at(env, registers_.group).group,
      .holds = static_cast<uint32_t>(integer(env, registers_.holds, 0, INT32_MAX, "holds")),
  };
}

void Submitter::set_label(Info info) { label_ = info[0].As<Napi::String>(); }

void export_submitter(Exports &exports) {
  exports.add<&Submitter::submit>("submit");
  exports.add<&Submitter::set_label>("setLabel");
}

}  // namespace bobbin::addon
