#include "fibers.h"

#include <array>
#include <cstdlib>
#include <iostream>
#include <utility>

#include "choices.h"
#include "context.h"
#include "os/os.h"

namespace model {
namespace {

using bobbin::os::kNever;
using bobbin::os::Nanos;

constexpr Nanos kStepTime = 50;
constexpr Nanos kYieldTime = 5000;
constexpr Nanos kNear = 1'000'000'000;  // a timer that is further off stands for a watchdog
constexpr uint32_t kSlice = 2000;       // steps, after which a thread must let another run
constexpr uint64_t kMostSteps = 3'000'000;

struct Fiber {
  enum class State : uint8_t { free, ready, parked, ended };

  State state = State::free;
  const void *word = nullptr;  // that it is parked on
  Nanos deadline = kNever;
  const Cell *loaded = nullptr;  // in its last step
  Site site;
  std::function<void()> main;
  Context context;
};

using State = Fiber::State;

struct Note {
  uint32_t fiber = 0;
  const char *what = nullptr;
  Site site;
};

struct Fibers {
  void add(uint32_t fiber) { all[count++] = fiber; }

  std::array<uint32_t, kMaxFibers> all;
  uint32_t count = 0;
};

std::array<Fiber, kMaxFibers> fibers;
Context outside;
uint32_t used = 0;  // no fiber from here on has been, in this run
uint32_t current = 0;
uint32_t slice = 0;
uint64_t steps = 0;
Nanos clock = 0;
std::array<Note, 80> notes;
uint64_t noted = 0;

// The others that could run now, in turn, or within `early` of now.
Fibers others(Nanos early = 0) {
  Fibers found;
  for (uint32_t i = 1; i < used; i++) {
    const uint32_t index = current + i < used ? current + i : current + i - used;
    const Fiber &fiber = fibers[index];
    if (fiber.state == State::ready ||
        (fiber.state == State::parked && fiber.deadline <= clock + early))
      found.add(index);
  }
  return found;
}

void resume(uint32_t index) {
  Fiber &fiber = fibers[index];
  if (fiber.state == State::parked) clock = std::max(clock, fiber.deadline);
  fiber.state = State::ready;
  slice = 0;
  if (index != current) fibers[std::exchange(current, index)].context.switch_to(fiber.context);
}

// With nothing to run, time leaps to the next deadline.
void give_way() {
  const Fibers ready = others();
  if (ready.count > 0) return resume(ready.all[pick(ready.count)]);
  const Fiber *first = nullptr;
  for (uint32_t i = 0; i < used; i++) {
    if (fibers[i].state == State::parked && fibers[i].deadline < (first ? first->deadline : kNever))
      first = &fibers[i];
  }
  if (!first) fault("every thread is asleep");
  resume(first - fibers.data());
}

void sleep(const void *word, Nanos deadline) {
  Fiber &self = fibers[current];
  self.state = State::parked;
  self.word = word;
  self.deadline = deadline;
  self.loaded = nullptr;
  give_way();
}

void take_turns() {
  if (const Fibers ready = others(); ready.count > 0) resume(ready.all[0]);
}

void count_step(Nanos time) {
  clock += time;
  if (++steps > kMostSteps) fault("it does not end");
}

void enter() {
  Fiber &self = fibers[current];
  self.context.arrive();
  self.main();
  self.main = nullptr;
  self.state = State::ended;
  if (current == 0) self.context.switch_to(outside);
  unpark(&self);
  give_way();
}

void print(const Note &note) {
  const std::string_view file = note.site.file_name();
  std::cerr << "  thread " << note.fiber << ": " << note.what << " at "
            << file.substr(file.rfind('/') + 1) << ':' << note.site.line() << '\n';
}

void print_steps() {
  std::cerr << "The last steps:\n";
  for (uint64_t i = noted - std::min<uint64_t>(noted, notes.size()); i < noted; i++)
    print(notes[i % notes.size()]);
  std::cerr << "The threads:\n";
  for (uint32_t i = 0; i < used; i++) {
    if (fibers[i].state == State::ready) print({i, "running", fibers[i].site});
    if (fibers[i].state == State::parked) print({i, "asleep", fibers[i].site});
  }
}

const int printing = std::at_quick_exit(print_steps);

}  // namespace

void run_fibers(const std::function<void()> &main) {
  forget_histories();
  used = current = slice = steps = noted = 0;
  clock = kNear;
  start(main);
  outside.switch_to(fibers[0].context);
  fibers[0].state = State::free;
  for (const Fiber &fiber : fibers) {
    if (fiber.state != State::free) fault("a thread has not been joined");
  }
}

uint32_t this_fiber() { return current; }

bool step(const char *what, const Cell *loaded, Site site) {
  Fiber &self = fibers[current];
  const bool repeats = loaded && self.loaded == loaded;
  self.loaded = loaded;
  self.site = site;
  count_step(kStepTime);
  if (++slice > kSlice) take_turns();
  if (repeats) return true;
  const Fibers ready = others(kNear);
  if (const uint32_t choice = depart(ready.count + 1)) {
    if (const Nanos time = stall()) {
      self.state = State::parked;
      self.word = nullptr;
      self.deadline = clock + time;
    }
    resume(ready.all[choice - 1]);
  }
  note(what, site);
  return false;
}

void note(const char *what, Site site) { notes[noted++ % notes.size()] = {current, what, site}; }

void fault(const char *why) {
  std::cerr << "Fault: " << why << '\n';
  std::quick_exit(1);
}

int64_t now() { return clock += kStepTime; }

uint32_t start(std::function<void()> main) {
  uint32_t index = 0;
  while (fibers[index].state != State::free) {
    if (++index == kMaxFibers) fault("there are too many threads for the model");
  }
  used = std::max(used, index + 1);
  Fiber &fiber = fibers[index];
  fiber.state = State::ready;
  fiber.loaded = nullptr;
  fiber.main = std::move(main);
  fiber.context.prepare(enter);
  order_threads(current, index);
  return index;
}

void join(uint32_t fiber) {
  while (fibers[fiber].state != State::ended) sleep(&fibers[fiber], kNever);
  fibers[fiber].state = State::free;
  order_threads(fiber, current);
}

void park(const void *word, int64_t deadline) {
  note("park", fibers[current].site);
  sleep(word, deadline);
}

void unpark(const void *word) {
  Fibers parked;
  for (uint32_t i = 0; i < used; i++) {
    if (fibers[i].state == State::parked && fibers[i].word == word) parked.add(i);
  }
  if (parked.count > 0) fibers[parked.all[pick(parked.count)]].state = State::ready;
}

void yield() {
  count_step(kYieldTime);
  fibers[current].loaded = nullptr;
  take_turns();
}

size_t stack_left() { return fibers[current].context.stack_left(); }

}  // namespace model
