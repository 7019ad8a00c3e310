// Loading, calling and submitting. The JavaScript arguments of a call are those of its kernel, or
// an isolated task's attachments, and everything else about it is in the registers.
#include "addon/environment.h"

namespace bobbin::addon {

using plugin::Extent;

// (path, or nothing for the built-in kernels): an array that describes each kernel, or a string
// that says why there are none.
Napi::Value Environment::load(Info info) {
  const Napi::Env env = info.Env();
  std::string error;
  const auto *loaded =
      info[0].IsUndefined() ? plugin::built_in() : plugin::load(info[0].As<Napi::String>(), error);
  if (!loaded) return Napi::String::New(env, error);
  auto list = Napi::Array::New(env);
  for (const plugin::Kernel &kernel : *loaded) {
    if (!kernel_ids_.contains(&kernel)) {
      kernels_.emplace_back(kernel);
      kernel_ids_[&kernel] = static_cast<uint32_t>(kernels_.size() - 1);
    }
    auto parameters = Napi::Array::New(env);
    for (const plugin::Parameter &parameter : kernel.signature.parameters) {
      auto described = Napi::Object::New(env);
      described.Set("name", parameter.name);
      described.Set("type", parameter.type.text());
      described.Set("written", parameter.written);
      parameters.Set(parameters.Length(), described);
    }
    auto described = Napi::Object::New(env);
    described.Set("id", kernel_ids_[&kernel]);
    described.Set("name", kernel.name);
    described.Set("parameters", parameters);
    described.Set("result", kernel.signature.result.text());
    list.Set(list.Length(), described);
  }
  return list;
}

// Returns 0, or a Refusal.
int Environment::find_extent(const plugin::Kernel &kernel, const plugin::Argument *arguments,
                             Extent &extent) {
  extent = plugin::find_extent(kernel, arguments, direct_states_);
  if (extent.kind == Extent::Kind::unequal) return kUnequalArrays;
  return extent.kind == Extent::Kind::refused ? kRefusedByKernel : 0;
}

// Leaves 0, a Refusal or -BOBBIN_KERNEL in `flags`, and returns the result or the failure's
// message.
Napi::Value Environment::call(Info info) {
  const plugin::Kernel &kernel = kernel_at(info.Env(), registers_->kernel).kernel;
  const auto arguments = arguments_.read(kernel, info);
  Extent extent;
  const int refusal = find_extent(kernel, arguments.values(), extent);
  registers_->flags = refusal;
  if (refusal) return info.Env().Undefined();
  const plugin::Result result =
      plugin::invoke(kernel, arguments.values(), 0, extent.length, {direct_states_});
  registers_->flags = -result.status;
  return consume(info.Env(), kernel, result);
}

// Returns 0 or a Refusal. It leaves the extent in `end`, or -1 if any range goes.
double Environment::check(Info info) {
  const plugin::Kernel &kernel = kernel_at(info.Env(), registers_->kernel).kernel;
  Extent extent;
  const int refusal = find_extent(kernel, arguments_.read(kernel, info).values(), extent);
  registers_->end = extent.kind == Extent::Kind::bounded ? static_cast<double>(extent.length) : -1;
  return refusal;
}

// Sets init, or cleanup if `flags` is 1. A kernel of -1 clears it, even while there are threads.
double Environment::set_hook(Info info) {
  Client &client = client_at(info.Env(), registers_->pool);
  const bool cleanup = integer(info.Env(), registers_->flags, 0, 1, "hook") == 1;
  Client::Hook &hook = cleanup ? client.cleanup : client.init;
  if (client.started) {
    if (registers_->kernel >= 0) misuse(info.Env(), "time to set a hook");
    hook.withdrawn.store(true);
    return 0;
  }
  client.set_hook(hook, nullptr, {}, 0);
  if (registers_->kernel < 0) return 0;
  const plugin::Kernel &kernel = kernel_at(info.Env(), registers_->kernel).kernel;
  auto arguments = arguments_.read(kernel, info);
  Extent extent;
  if (const int refusal = find_extent(kernel, arguments.values(), extent)) return refusal;
  client.set_hook(hook, &kernel, arguments.release(), extent.length);
  return 0;
}

int Environment::split(Napi::Env env, Job &job, const Extent &extent) {
  const int64_t shape = integer(env, registers_->shape, 0, kOneTask, "shape");
  if (shape == kOneTask) {
    job.range.length = extent.length;
    return 0;
  }
  const auto [first, end, count] = read_range(env, *registers_);
  if (end <= first) return kEmptyRange;
  if (!extent.allows(first, end)) {
    registers_->end = static_cast<double>(extent.length);
    return kPastExtent;
  }
  return job.split(first, end, static_cast<core::Shape>(shape), count) ? 0 : -BOBBIN_LIMIT;
}

// Fills in a job. Returns 0, a Refusal or a negated status.
int Environment::describe(Info info, Job &job) {
  const Napi::Env env = info.Env();
  const int64_t flags = integer(env, registers_->flags, 0, (2 * kTerms) - 1, "flag");
  job.priority =
      static_cast<int16_t>(integer(env, registers_->priority, INT16_MIN, INT16_MAX, "priority"));
  job.forked = (flags & kForked) != 0;
  job.forced = (flags & kForced) != 0;
  job.rider = (flags & kRider) != 0;
  job.repeats = (flags & kTerms) != 0 && wishes_.every > 0;
  job.detached = (flags & kDetached) != 0;
  Extent extent;
  if (registers_->kernel == kClosure) {
    job.work = &kClosureWork;
  } else if (registers_->kernel == kIsolated) {
    job.work = &kIsolatedWork;
    job.kind = Mail::Kind::failures;
    job.payload = nullptr;  // in case of an exception
    job.payload = payloads_.pack(registers_->size, info[0]);
    if (!job.payload) return -BOBBIN_LIMIT;
  } else {
    job.work = &kernel_at(env, registers_->kernel);
    job.kind = Mail::Kind::failures;
    const ArgumentStore::Stored arguments = arguments_.read(job.kernel(), info).release();
    job.arguments = arguments.values;
    job.block = arguments.block;
    if (const int refusal = find_extent(job.kernel(), job.arguments, extent)) return refusal;
  }
  if (const int refusal = split(env, job, extent)) return refusal;
  registers_->part = static_cast<double>(job.parts());
  if (job.is_isolated() && job.limit() > 1) Payloads::stamp(*job.payload);

  if (job.detached || job.balanced()) return 0;
  if (job.parts() > Log::kMaxParts) return kTooManyParts;
  if (job.kind == Mail::Kind::closure) return 0;
  if (job.parts() > 1) {
    Log *log = Log::make(job.parts(), job.id);
    if (!log) return -BOBBIN_LIMIT;
    job.kind = Mail::Kind::log;
    job.log = log;
  } else if (job.is_isolated() || !job.kernel().signature.result.is(plugin::Base::none)) {
    job.kind = Mail::Kind::value;
    job.value = {};
  }
  return 0;
}

// Returns the job's id, with its number of parts in `part`; or a Refusal or a negated status.
double Environment::submit(Info info) {
  Client &client = client_at(info.Env(), registers_->pool);
  const uint32_t id = jobs_.take();
  Job &job = *new (&jobs_[id]) Job;
  job.id = id;
  job.kind = Mail::Kind::closure;
  job.block = ArgumentStore::kOnHeap;
  job.client = &client;
  client.jobs++;
  int refusal = 0;
  try {
    refusal = describe(info, job);
  } catch (const std::bad_alloc &) {
    refusal = -BOBBIN_LIMIT;
  } catch (...) {
    free_job(job);
    throw;
  }
  if (refusal == 0) {
    const core::Wishes *wishes = registers_->flags >= +kTerms ? &wishes_ : nullptr;
    std::optional<Mailbox::Hush> hush;  // in a burst, letting the isolate in at once costs more
    if (job.is_isolated() && client.jobs == 1) hush.emplace();
    refusal = -(job.is_closure() ? client.submit(job, wishes) : client.pool.submit(job, wishes));
  }
  if (refusal == 0) return id;
  free_job(job);
  return refusal;
}

}  // namespace bobbin::addon
