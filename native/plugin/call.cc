// Running a plug-in's kernel: the host's side of <bobbin/kernel.h>.
#include <array>
#include <utility>

#include "plugin/plugin.h"

namespace bobbin::plugin {
namespace {

// What every JavaScript engine that loads the addon can hold.
constexpr int64_t kLongestArrayBytes = INT32_MAX;

class Call : public bobbin_call {
 public:
  Call(const PluginKernel &kernel, const Argument *arguments, const Place &place)
      : bobbin_call{sizeof(bobbin_call), &kApi, nullptr, 0, kernel.user},
        kernel_(kernel),
        place_(place) {
    args = args_.data();
    for (const Parameter &parameter : kernel.signature.parameters) {
      const Argument &from = arguments[arg_count];
      bobbin_arg &to = args_[arg_count++] = {};
      if (parameter.type.is_bytes() || parameter.type.is_shared()) {
        to.data = from.data;
        to.length = from.length;
      } else if (parameter.type.is_bigint()) {
        to.integer = from.integer;
      } else {
        to.number = from.number;
      }
    }
  }
  Call(const Call &) = delete;
  Call &operator=(const Call &) = delete;
  ~Call() { clear(); }

  Result run(int64_t begin, int64_t end) {
    try {
      int status = BOBBIN_OK;
      heed_ending([&] { status = kernel_.run(this, begin, end); });
      // It may have stopped early, though its task has not been asked to stop.
      if (cut_short_.load(core::relaxed) || (place_.task && place_.pool->abandoned())) {
        fail(kTerminated);
      } else if (status == BOBBIN_AGAIN && place_.may_repeat && result_.status == BOBBIN_OK) {
        clear();
        result_.status = BOBBIN_AGAIN;
      } else if (status == BOBBIN_AGAIN) {
        fail("it returned BOBBIN_AGAIN, which only a node of a graph, with no range, may");
      } else if (status != BOBBIN_OK) {
        fail("it returned status " + std::to_string(status) + " (" + bobbin_status_message(status) +
             ")");
      } else if (!has_result_ && !kernel_.signature.result.is(Base::none)) {
        fail("it set no result, but its signature promises " + kernel_.signature.result.text());
      }
    } catch (const std::exception &thrown) {
      fail(thrown.what());
    } catch (...) {
      fail("it threw a C++ exception");
    }
    has_result_ = false;
    return std::exchange(result_, {});
  }

 private:
  static const bobbin_call_api kApi;

  static Call &of(bobbin_call *call) { return *static_cast<Call *>(call); }
  static const Call &of(const bobbin_call *call) { return *static_cast<const Call *>(call); }

  void clear() {
    if (owns_blob(kernel_, result_.status)) Blob::destroy(result_.value.blob);
    result_.value = {};
  }

  // The first failure stands, whatever the kernel does next.
  int fail(std::string_view why) noexcept {
    if (result_.status != BOBBIN_OK) return BOBBIN_KERNEL;
    clear();
    result_ = kernel_.failure(why);
    return BOBBIN_KERNEL;
  }

  // Makes way for a result, if it is of the kind that the signature promises.
  bool accept(bool matches, const char *kind) {
    if (!matches) {
      fail("it returned " + std::string(kind) + ", but its signature promises " +
           kernel_.signature.result.text());
    }
    if (result_.status != BOBBIN_OK) return false;
    clear();
    has_result_ = true;
    return true;
  }

  int set(Base base, const char *kind, Value value) {
    if (!accept(kernel_.signature.result.is(base), kind)) return BOBBIN_KERNEL;
    result_.value = value;
    return BOBBIN_OK;
  }

  int set_bytes(bool array, const void *data, int64_t length) {
    const Type type = kernel_.signature.result;
    if (!accept(type.is_bytes() && type.array == array, array ? "an array" : "a string")) {
      return BOBBIN_KERNEL;
    }
    if (length < 0 || (!data && length > 0))
      return fail("its result is NULL or of negative length");
    const auto element = static_cast<int64_t>(type.element_size());
    if (length > (array ? kLongestArrayBytes / element : kLongestString)) {
      return fail("its result of length " + std::to_string(length) + " is too long");
    }
    result_.value.blob =
        Blob::make({static_cast<const char *>(data), static_cast<size_t>(length * element)});
    return result_.value.blob ? BOBBIN_OK : fail("there is no memory for its result");
  }

  // Asked of the thread, since a forked block may be on another one than its kernel.
  uint32_t slot() const {
    const core::Frame *frame = place_.pool ? core::Frame::in(*place_.pool) : nullptr;
    return frame ? frame->slot : 0;
  }

  void **state() const {
    auto &of_slot = place_.states[slot()];
    if (!of_slot) of_slot = std::make_unique<std::map<const void *, void *>>();
    return &(*of_slot)[kernel_.library];
  }

  // Runs the kernel, or a part that it has forked, on a thread that may be told that it is ending.
  template <class Part>
  void heed_ending(const Part &part) const {
    const core::Ending &ending = core::Ending::of_this_thread();
    const uint64_t warnings = ending.warnings();
    part();
    if (ending.warnings() != warnings) cut_short_.store(true, core::relaxed);
  }

  template <class Function>
  struct Forked {
    template <class... Range>
    static void run(void *forked, Range... range) {
      const Forked &self = *static_cast<Forked *>(forked);
      self.call.heed_ending([&] { self.function(self.user, range...); });
    }

    const Call &call;
    Function *function;
    void *user;
  };

  int fork(bobbin_work work) const {
    if (!place_.pool || !work.block) return c_api::run_serially(work);
    Forked<bobbin_block_fn> forked{*this, work.block, work.user};
    work.block = Forked<bobbin_block_fn>::run<int64_t, int64_t>;
    work.user = &forked;
    return c_api::run(place_.pool, &work);
  }

  int fork_both(core::Half first, core::Half second) const {
    if (!first.run || !second.run) return BOBBIN_INVALID_ARGUMENT;
    Forked<bobbin_task_fn> forked{*this, second.run, second.user};
    if (place_.pool) return place_.pool->run_both(first, {Forked<bobbin_task_fn>::run<>, &forked});
    if (os::stack_is_low()) return BOBBIN_LIMIT;
    const core::Status status = first();
    return std::max(second(), status);
  }

  const PluginKernel &kernel_;
  const Place &place_;
  Result result_;
  bool has_result_ = false;
  mutable core::Atomic<bool> cut_short_{false};  // a join orders each write before the read
  std::array<bobbin_arg, kMaxParameters> args_;  // only the first arg_count are ever set
};

const bobbin_call_api Call::kApi{
    .size = sizeof(bobbin_call_api),
    .fail = [](bobbin_call *call,
               const char *why) { return of(call).fail(why ? why : "no reason given"); },
    .return_f64 = [](bobbin_call *call,
                     double value) { return of(call).set(Base::f64, "f64", {.number = value}); },
    .return_i64 = [](bobbin_call *call,
                     int64_t value) { return of(call).set(Base::i64, "i64", {.integer = value}); },
    .return_utf8 = [](bobbin_call *call, const char *bytes,
                      int64_t length) { return of(call).set_bytes(false, bytes, length); },
    .return_array = [](bobbin_call *call, const void *data,
                       int64_t length) { return of(call).set_bytes(true, data, length); },
    .cancelled = [](const bobbin_call *call) { return of(call).place_.is_cancelled() ? 1 : 0; },
    .thread_index = [](const bobbin_call *call) { return of(call).slot(); },
    .thread_state = [](const bobbin_call *call) { return of(call).state(); },
    .fork_blocks =
        [](const bobbin_call *call, int64_t first, int64_t end, int64_t blocks,
           bobbin_block_fn *block, void *user) {
          return of(call).fork({sizeof(bobbin_work), nullptr, block, user, first, end, blocks, 0,
                                nullptr, 0, nullptr});
        },
    .fork_both =
        [](const bobbin_call *call, bobbin_task_fn *first, void *first_user, bobbin_task_fn *second,
           void *second_user) {
          return of(call).fork_both({first, first_user}, {second, second_user});
        },
};

}  // namespace

Extent PluginKernel::find_extent(const Argument *arguments, ThreadStates &states) const {
  using Kind = Extent::Kind;
  if (!extent) return common_length(arguments);
  const Place place{states};
  const Call call(*this, arguments, place);
  try {
    const int64_t length = extent(&call);
    return {length < 0 ? Kind::refused : Kind::bounded, length};
  } catch (...) {
    return {Kind::refused};
  }
}

Result PluginKernel::invoke(const Argument *arguments, int64_t begin, int64_t end,
                            const Place &place) const noexcept {
  return Call(*this, arguments, place).run(begin, end);
}

}  // namespace bobbin::plugin
