// The numbers that the addon and lib/binding/protocol.ts agree on, and the checks on what arrives.
#pragma once

#include <napi.h>

#include <array>
#include <cstdint>

namespace bobbin::addon {

using Info = const Napi::CallbackInfo &;

inline constexpr int64_t kMaxSafeInteger = (int64_t{1} << 53) - 1;

// Reading a number from a shared array costs a tenth of reading it from an argument, so the calls
// that every task makes pass their numbers here. It is a Float64Array in JavaScript.
struct Registers {
  double pool;
  double kernel;  // a kernel's id, or kClosure or kIsolated
  double shape;   // a core::Shape, or kOneTask
  double first;
  double end;
  double count;  // the number of blocks, or the size of one
  double priority;
  double flags;
  double job;
  double slot;
  double part;
  double execution;
  double size;    // the size of an outbound payload, or where an inbound one is
  double serial;  // a payload's stamp, or the id of a channel or a latch

  // The options of a submission that has the flag kOptions. Times are in milliseconds.
  double delay;
  double every;
  double timeout;
  double queue_timeout;
  double key;     // or -1
  double thread;  // or -1
  double holds;
  double group;  // or -1
};

inline constexpr int kOneTask = 3;
inline constexpr int kClosure = -1;
inline constexpr int kIsolated = -2;

// The flags of a submission.
enum Flag : uint8_t {
  kForked = 1,    // one of the pool's own tasks submits it
  kDetached = 2,  // nobody wants its results, so only its failures are reported
  kForced = 4,    // a full queue takes it all the same
  kBatched = 8,   // it takes no place in a bounded queue, since another task of its call does
  kOptions = 16,  // setTaskOptions has just been called for it
};

// How the execution of a closure or of an isolated task ends.
enum class Ending : uint8_t { returned, threw, last_repeat };

// Negative results of a submission, other than a negated status.
enum Refusal : int8_t {
  kEmptyRange = -100,
  kUnequalArrays = -101,
  kRefusedByKernel = -102,
  kPastExtent = -103,
  kTooManyParts = -104,
  kDeclined = -105,  // JavaScript must check the arguments of a direct call first
};

enum class EventType : uint8_t {
  nothing,  // a part returned no value
  number,   // a part returned `value`
  object,   // a part returned objects[value]
  failed,   // a part failed with the message objects[value]
  // The job has ended, and its id is free. `value` is why parts were dropped, or 0, and `part` is
  // whether any part began.
  ended,
  closures_ready,    // a closure of the pool `id` may start
  watch,             // the watch `id` has reached its goal
  returned,          // an isolated part returned the payload at `value`
  threw,             // an isolated part threw the payload at `value`
  vanished,          // an isolated part failed, and there is no payload to say why
  isolated_ready,    // this thread may start an isolated task of the pool `id`
  pool_changed,      // the pool `id` has changed, or another thread has sent it a message
  cancel_requested,  // a running task of the pool `id` has been asked to stop
  topology,          // the topology `id` has events about its nodes
};

// If a part was asked to stop, its event has this many times that status added to its type.
inline constexpr int kStoppedStep = 16;

struct Event {
  double type;
  double id;
  double part;
  double value;
};

using Events = std::array<Event, 512>;

// The TypeScript layer checks what users give it. These keep a fault there from becoming a crash.
[[noreturn]] inline void misuse(Napi::Env env, const char *what) {
  throw Napi::TypeError::New(env, std::string("The Bobbin addon was given a wrong ") + what);
}

inline int64_t integer(Napi::Env env, double value, int64_t low, int64_t high, const char *what) {
  if (!(value >= static_cast<double>(low) && value <= static_cast<double>(high))) misuse(env, what);
  return static_cast<int64_t>(value);
}

// Returns the registers `first`, `end` and `count`.
inline std::array<int64_t, 3> read_range(Napi::Env env, const Registers &registers) {
  return {integer(env, registers.first, -kMaxSafeInteger, kMaxSafeInteger, "range"),
          integer(env, registers.end, -kMaxSafeInteger, kMaxSafeInteger, "range"),
          integer(env, registers.count, 1, kMaxSafeInteger, "count")};
}

inline double number(const Napi::Value &value) { return value.As<Napi::Number>().DoubleValue(); }

template <class Numbers>
Napi::Array list_of(Napi::Env env, const Numbers &numbers) {
  auto list = Napi::Array::New(env);
  for (uint32_t i = 0; const auto each : numbers) list.Set(i++, static_cast<double>(each));
  return list;
}

inline bool boolean(const Napi::Value &value) { return value.As<Napi::Boolean>().Value(); }

}  // namespace bobbin::addon
