// Turns mail into events, a batch at a time.
#include "addon/environment.h"

namespace bobbin::addon {
namespace {

Event make_event(EventType type, uint32_t id, uint32_t part = 0, double value = 0) {
  return {static_cast<double>(type), static_cast<double>(id), static_cast<double>(part), value};
}

EventType event_of_notice(Mail::Kind kind) {
  if (kind == Mail::Kind::lane) return EventType::lane;
  if (kind == Mail::Kind::stage) return EventType::stage;
  if (kind == Mail::Kind::alert) return EventType::alert;
  return kind == Mail::Kind::bell ? EventType::bell : EventType::news;
}

// Takes a result out of a job. Until the job has ended, only its log may be read.
bool next_result(Job &job, uint32_t &part, plugin::Result &result, core::Status &stopped) {
  if (job.kind == Mail::Kind::log) return job.log->read(part, result, stopped);
  if (job.kind == Mail::Kind::closure) return false;
  const core::Status failure = job.failure.exchange(BOBBIN_OK, core::relaxed);
  if (job.kind == Mail::Kind::value) {
    result = {failure, job.value};
    if (job.told() || failure == BOBBIN_OK) stopped = job.why_dropped();
    job.kind = Mail::Kind::failures;
    new (&job.failures) decltype(job.failures){nullptr};
    return job.began();
  }
  plugin::Blob *message = job.failures.load(core::relaxed);
  if (message) job.failures.store(message->next, core::relaxed);
  result = {BOBBIN_KERNEL, {.blob = message}};
  return message || (failure != BOBBIN_OK && !job.told());
}

}  // namespace

Event Environment::result_event(const Job &job, uint32_t part, const plugin::Result &result,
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
  if (!failed && type.is(plugin::Base::f64)) {
    return make_event(EventType::number, job.id, part, result.value.number);
  }
  const auto list = objects.As<Napi::Array>();
  const uint32_t index = list.Length();
  list.Set(index, consume(objects.Env(), job.kernel(), result));
  return make_event(failed ? EventType::failed : EventType::object, job.id, part, index);
}

bool Environment::next_event(Info info, Event &event) {
  for (;;) {
    if (Job *job = reporting_) {
      uint32_t part = 0;
      core::Status stopped = BOBBIN_OK;
      if (plugin::Result result; next_result(*job, part, result, stopped)) {
        event = result_event(*job, part, result, info[0]);
        event.type += kStoppedStep * stopped;
        return true;
      }
      reporting_ = nullptr;
      if (!reporting_end_) continue;
      event = make_event(EventType::ended, job->id, job->began() ? 1 : 0,
                         job->dropped.load(core::relaxed));
      free_job(*job);
      return true;
    }

    Mail *mail = mailbox_.next();
    if (!mail) return false;
    const uint32_t id = mail->id;
    if (mail->kind == Mail::Kind::watch) {
      forget_watch(*static_cast<MailedWatch *>(mail));
      event = make_event(EventType::watch, id);
      return true;
    }
    const bool notice = !mail->is_job();
    if (notice) static_cast<Notice *>(mail)->posted.exchange(false, core::acq_rel);
    if (notice && mail->kind != Mail::Kind::progress) {
      event = make_event(event_of_notice(mail->kind), id);
      return true;
    }
    reporting_ = &jobs_[id];
    reporting_end_ = !notice;
  }
}

// (objects, pool to spin for or -1, how many times its spin): fills the events, and returns how
// many there are.
double Environment::poll(Info info) {
  if (!info[0].IsArray()) misuse(info.Env(), "list");  // before any mail is taken
  const double pool = number(info[1]);
  if (pool >= 0 && !reporting_) {
    const int64_t times = integer(info.Env(), number(info[2]), 1, INT8_MAX, "spin");
    mailbox_.spin(times * client_at(info.Env(), pool).pool.spin_time());
  }
  payloads_.rewind();
  size_t count = 0;
  while (count < events_->size() && next_event(info, (*events_)[count])) count++;
  return static_cast<double>(count);
}

// (job, follow): makes the next events tell of the parts that have finished. If `follow`, each
// later part is mailed as it finishes. The caller has just read every event.
void Environment::report_parts(Info info) {
  Job &job = job_of(info);
  if (reporting_) misuse(info.Env(), "time to report parts");
  if (job.kind != Mail::Kind::log) return;
  if (boolean(info[1])) job.log->follow();
  reporting_ = &job;
  reporting_end_ = false;
}

bool Environment::arm(Info /*info*/) { return !reporting_ && mailbox_.arm(); }

// (pool to spin for or -1, ms)
void Environment::block(Info info) {
  const core::Nanos spin = number(info[0]) < 0 ? 0 : client_of(info).pool.spin_time();
  const double ms = number(info[1]);
  if (reporting_ || !(ms > 0)) return;
  const core::Nanos deadline = core::deadline_after(ms);
  mailbox_.block(std::min(spin, deadline - os::now()), deadline);
}

// (whether outside the heap)
void Environment::place_strings(Info info) { payloads_.strings_outside_heap = boolean(info[0]); }

void Environment::keep_alive(Info info) { mailbox_.keep_alive(info.Env(), boolean(info[0])); }

}  // namespace bobbin::addon
