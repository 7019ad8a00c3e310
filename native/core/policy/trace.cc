#include "core/policy/trace.h"

#include <array>
#include <bit>
#include <cerrno>
#include <charconv>
#include <system_error>

namespace bobbin::core {
namespace {

constexpr Nanos kPeriod = 200'000'000;
constexpr size_t kMostPending = size_t{64} << 20;
constexpr std::string_view kEnd = "\n]\n";

// The length of the UTF-8 character that the text starts with, or 0 if that is not one.
size_t character_length(std::string_view text) {
  const auto lead = static_cast<uint8_t>(text[0]);
  const auto length = static_cast<size_t>(std::countl_one(lead));
  if (length == 0) return 1;
  if (length == 1 || length > 4 || length > text.size()) return 0;
  uint32_t point = lead & (0x7fU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    point = (point << 6) | (byte & 0x3f);
  }
  constexpr std::array<uint32_t, 3> kLeast{0x80, 0x800, 0x10000};
  return point >= kLeast[length - 2] && point <= 0x10ffff && point >> 11 != 0x1b ? length : 0;
}

// Appends JSON. Only Text and numbers may come from users.
class Json {
 public:
  struct Text {
    std::string_view bytes;
  };
  struct Micros {
    Nanos time;
  };

  explicit Json(std::string &out) : out_(out) {}

  Json &operator<<(std::string_view syntax) {
    out_ += syntax;
    return *this;
  }

  Json &operator<<(int64_t number) {
    std::array<char, 20> digits{};
    out_.append(digits.data(),
                std::to_chars(digits.data(), digits.data() + digits.size(), number).ptr);
    return *this;
  }

  Json &operator<<(Micros micros) {
    *this << micros.time / 1000 << 1000 + (micros.time % 1000);
    out_[out_.size() - 4] = '.';
    return *this;
  }

  Json &operator<<(Text text) {
    constexpr std::string_view kHex = "0123456789abcdef";
    out_ += '"';
    for (std::string_view left = text.bytes; !left.empty();) {
      const size_t length = character_length(left);
      const auto byte = static_cast<uint8_t>(left[0]);
      if (byte < ' ' || byte == '"' || byte == '\\') {
        *this << "\\u00" << kHex.substr(byte / 16, 1) << kHex.substr(byte % 16, 1);
      } else {
        *this << (length == 0 ? "\\ufffd" : left.substr(0, length));
      }
      left.remove_prefix(std::max<size_t>(length, 1));
    }
    return *this << "\"";
  }

 private:
  std::string &out_;
};

std::string_view outcome(Status status) {
  if (status == BOBBIN_CANCELLED) return "cancelled";
  if (status == BOBBIN_TIMEOUT) return "timed out";
  return status == BOBBIN_OK ? "completed" : "failed";
}

}  // namespace

std::unique_ptr<Trace> Trace::open(std::string_view path, std::string_view name,
                                   std::string &error) noexcept {
  try {
    auto trace = std::make_unique<Trace>(std::string(path));
    {
      const LockGuard guard(trace->lock_);
      Json(trace->pending_) << R"([{"ph":"M","pid":1,"name":"process_name","args":{"name":)"
                            << Json::Text{name.empty() ? "bobbin" : name}
                            << R"(,"bobbin_format":1}})";
    }
    trace->file_ = os::create_file(trace->path);
    if (!trace->file_ || std::setvbuf(trace->file_, nullptr, _IONBF, 0) != 0 || !trace->flush()) {
      error = std::generic_category().message(errno);
    } else if (os::ThreadHandle thread{};
               os::start_thread(thread, write_periodically, trace.get())) {
      trace->thread_ = thread;
      return trace;
    } else {
      error = "no thread";
    }
  } catch (const std::bad_alloc &) {
    error = "no memory";
  }
  return nullptr;
}

Trace::~Trace() {
  {
    const LockGuard guard(lock_);
    closing_ = true;
    Signal::wake(filled_.raise());
    Signal::wake(closed_.raise());
  }
  if (thread_) os::join_thread(*thread_);
  if (!file_) return;
  flush();
  static_cast<void>(std::fclose(file_));  // it has no buffer
}

void *Trace::write_periodically(void *self) {
  auto &trace = *static_cast<Trace *>(self);
  os::name_thread("bobbin-trace", 0);
  while (trace.filled_.wait() && !trace.closed_.wait(os::now() + kPeriod)) {
    {
      // Only the thread that sleeps on a signal may lower it, or the next raise would not wake it.
      const LockGuard guard(trace.lock_);
      if (!trace.closing_) trace.filled_.lower();
    }
    trace.flush();
  }
  return nullptr;
}

// `text` ends with kEnd.
bool Trace::write(std::string_view text) {
  std::clearerr(file_);
  const bool written =
      os::seek_file(file_, length_) && std::fwrite(text.data(), text.size(), 1, file_) == 1;
  if (written) length_ += std::ssize(text) - std::ssize(kEnd);
  return written;
}

// Each write closes the array, and the next one overwrites that. So the file is JSON at any time.
bool Trace::flush() {
  const LockGuard writing(writing_);
  batch_.clear();
  bool dropped = false;
  {
    const LockGuard guard(lock_);
    batch_.swap(pending_);
    dropped = dropped_;
  }
  if (batch_.empty() || failed_) return !failed_ && !dropped;
  try {
    batch_ += kEnd;
    failed_ = !write(batch_);
    if (failed_ && length_ > 0 && write(kEnd)) {  // a part of the batch may have been written
      os::cut_file(file_, length_ + std::ssize(kEnd));
    }
  } catch (const std::bad_alloc &) {
    failed_ = true;
  }
  return !failed_ && !dropped;
}

void Trace::add(const Event &event) noexcept {
  const LockGuard guard(lock_);
  const size_t before = pending_.size();
  try {
    if (before < kMostPending) format(event);
  } catch (const std::bad_alloc &) {
    pending_.resize(before);
  }
  if (pending_.size() == before) dropped_ = true;
  if (before == 0) Signal::wake(filled_.raise());
}

// Viewers need the slices of a track to nest. One that does not is written as an async pair.
void Trace::format(const Event &event) {
  const Execution &execution = event.execution;
  const int64_t track = execution.slot + (execution.closure ? kMaxThreads + 1 : 0);
  std::string_view kind = execution.executor ? "isolated" : "kernel";
  if (execution.closure) kind = "closure";
  Json json(pending_);
  const auto begin = [&](std::string_view phase) -> Json & {
    return json << ",\n{\"ph\":\"" << phase << R"(","pid":1,"tid":)" << track + 2;
  };
  const auto slice = [&](std::string_view phase, Nanos at) -> Json & {
    lock_.assume_held();
    begin(phase) << R"(,"cat":")" << kind << R"(","name":)"
                 << Json::Text{event.label.empty() ? kind : event.label};
    if (!event.nested) json << R"(,"id":)" << static_cast<int64_t>(overlaps_);
    return json << R"(,"ts":)" << Json::Micros{at};
  };
  if (!named_[track]) {
    begin("M") << R"(,"name":"thread_name","args":{"name":")"
               << (execution.closure ? "closures " : "thread ") << execution.slot << "\"}}";
  }
  if (event.nested) {
    slice("X", execution.started) << R"(,"dur":)" << Json::Micros{event.ended - execution.started};
  } else {
    overlaps_++;
    slice("b", execution.started);
  }
  json << R"(,"args":{"outcome":")" << outcome(event.status) << R"(","priority":)"
       << execution.task->priority;
  if (event.waited >= 0) json << R"(,"queued_us":)" << Json::Micros{event.waited};
  if (execution.task->parts() > 1)
    json << R"(,"part":)" << static_cast<int64_t>(execution.span.part);
  json << "}}";
  if (!event.nested) slice("e", event.ended) << "}";
  named_[track] = true;
}

}  // namespace bobbin::core
