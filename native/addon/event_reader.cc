#include "addon/event_reader.h"

#include "addon/exports.h"

namespace bobbin::addon {
namespace {

using Kind = Completion::Kind;

Event make_event(EventType type, uint32_t id, uint32_t part = 0, double value = 0) {
  return {static_cast<double>(type), static_cast<double>(id), static_cast<double>(part), value};
}

EventType event_of_notice(Kind kind) {
  if (kind == Kind::closures_ready) return EventType::closures_ready;
  if (kind == Kind::topology) return EventType::topology;
  if (kind == Kind::cancel_requested) return EventType::cancel_requested;
  return kind == Kind::isolated_ready ? EventType::isolated_ready : EventType::pool_changed;
}

// Takes a result out of a job. Until the job has ended, only its log may be read.
bool next_result(Job &job, uint32_t &part, plugin::Result &result, core::Status &stopped) {
  if (job.kind == Kind::log) return job.log->read(part, result, stopped);
  if (job.kind == Kind::closure) return false;
  const core::Status failure = job.failure.exchange(BOBBIN_OK, core::relaxed);
  if (job.kind == Kind::value) {
    result = {failure, job.value};
    if (job.cancel_requested() || failure == BOBBIN_OK) stopped = job.why_dropped();
    // The value is now the caller's, so the job is left with an empty list of failures.
    job.kind = Kind::failures;
    new (&job.failures) decltype(job.failures){nullptr};
    return job.began();
  }
  plugin::Blob *message = job.failures.load(core::relaxed);
  if (message) job.failures.store(message->next, core::relaxed);
  result = {BOBBIN_KERNEL, {.blob = message}};
  return message || (failure != BOBBIN_OK && !job.cancel_requested());
}

// (whether the event loop must keep running for completions)
void keep_alive(Info info, CompletionQueue &queue) {
  queue.keep_alive(info.Env(), boolean(info[0]));
}

}  // namespace

Event EventReader::result_event(const Job &job, uint32_t part, const plugin::Result &result,
                                const Napi::Value &objects) {
  const bool failed = result.status != BOBBIN_OK;
  if (job.is_isolated()) {
    const plugin::OwnedBlob payload(result.value.blob);
    if (!payload)
      return make_event(failed ? EventType::vanished : EventType::nothing, job.id, part);
    const double place = payloads_.unpack(*payload, objects);
    return make_event(failed ? EventType::threw : EventType::returned, job.id, part, place);
  }
  const plugin::Type type = job.kernel().signature.result;
  if (!failed && type.is(plugin::Base::none)) return make_event(EventType::nothing, job.id, part);
  if (!failed && type.is_number()) {
    return make_event(EventType::number, job.id, part, result.value.number);
  }
  const auto list = objects.As<Napi::Array>();
  const uint32_t index = list.Length();
  list.Set(index, consume(objects.Env(), job.kernel(), result));
  return make_event(failed ? EventType::failed : EventType::object, job.id, part, index);
}

bool EventReader::next_event(Info info, Event &event) {
  for (;;) {
    if (Job *job = current_) {
      uint32_t part = 0;
      core::Status stopped = BOBBIN_OK;
      if (plugin::Result result; next_result(*job, part, result, stopped)) {
        event = result_event(*job, part, result, info[0]);
        event.type += kStoppedStep * stopped;
        return true;
      }
      current_ = nullptr;
      if (!current_has_ended_) continue;
      event = make_event(EventType::ended, job->id, job->began() ? 1 : 0,
                         job->dropped.load(core::relaxed));
      jobs_.free(*job);
      return true;
    }

    Completion *completion = queue_.next();
    if (!completion) return false;
    const uint32_t id = completion->id;
    if (completion->kind == Kind::watch) {
      watches_.free(*static_cast<Watch *>(completion));
      event = make_event(EventType::watch, id);
      return true;
    }
    const bool notice = !completion->is_job();
    if (notice) static_cast<Notice *>(completion)->posted.exchange(false, core::acq_rel);
    if (notice && completion->kind != Kind::progress) {
      event = make_event(event_of_notice(completion->kind), id);
      return true;
    }
    current_ = &jobs_[id];
    current_has_ended_ = !notice;
  }
}

void EventReader::spin(const Client &client, bool chained) {
  // When one result leads straight to the next task, the spin must outlast a wake-up. Otherwise two
  // threads that have fallen asleep once would miss each other every time.
  constexpr int kSpinsInAChain = 5;
  core::Pool &pool = client.pool;
  // With more jobs than one, every CPU may have better things to do.
  const bool for_isolate = client.jobs == 1 && client.last_was_isolated;
  const core::Nanos longest = for_isolate ? pool.longest_spin() : 0;
  const core::Nanos time = spin_.next(pool.spin_time() * (chained ? kSpinsInAChain : 1), longest);
  if (time == 0) return;
  bool found = false;
  for (core::Nanos left = time; left > 0 && !found; left -= core::kPollPeriod) {
    found = queue_.spin(std::min(left, core::kPollPeriod));
    if (!found && for_isolate)
      pool.spinner_cpus().yield_if_shared(core::SpinnerCpus::Side::submitter);
  }
  if (found) {
    spin_.hit();
  } else {
    spin_.missed(time);
  }
}

double EventReader::poll(Info info) {
  if (!info[0].IsArray()) misuse(info.Env(), "list");  // checked first, so no completion is lost
  const double pool = number(info[1]);
  if (pool >= 0 && !current_) spin(pools_.at(info.Env(), pool), boolean(info[2]));
  payloads_.rewind();
  size_t count = 0;
  while (count < events_.size() && next_event(info, events_[count])) count++;
  if (count > 0) spin_.arrived();
  return static_cast<double>(count);
}

void EventReader::block(Info info) {
  const core::Nanos spin = number(info[0]) < 0 ? 0 : pools_.at(info[0]).pool.spin_time();
  const double ms = number(info[1]);
  if (current_ || !(ms > 0)) return;
  const core::Nanos deadline = core::deadline_after(ms);
  queue_.block(std::min(spin, deadline - os::now()), deadline);
}

void EventReader::report_parts(Info info) {
  Job &job = jobs_.at(info[0]);
  if (current_) misuse(info.Env(), "time to report parts");
  if (job.kind != Kind::log) return;
  if (boolean(info[1])) job.log->follow();
  current_ = &job;
  current_has_ended_ = false;
}

void export_event_reader(Exports &exports) {
  exports.add<&EventReader::poll>("poll");
  exports.add<&EventReader::arm>("arm");
  exports.add<&EventReader::block>("block");
  exports.add<&EventReader::report_parts>("reportParts");
  exports.add<keep_alive>("keepAlive");
}

}  // namespace bobbin::addon
