// The addon's state for one JavaScript thread, and the functions that lib/native/binding.ts calls.
//
//   environment.cc   the tables
//   pools.cc         controlling a pool
//   options.cc       starting and resizing it; the terms of a task
//   submit.cc        loading, calling and submitting kernels; submitting closures
//   jobs.cc          helping with a job, and running closures
//   serving.cc       running isolated tasks
//   cancelling.cc    stopping tasks
//   observing.cc     counts, statistics and the trace
//   composing.cc     dependencies and groups
//   graphs.cc        graphs
//   sharing.cc       channels and latches
//   events.cc        turning mail into events
//   teardown.cc      the end of the thread
#pragma once

#include <deque>
#include <unordered_map>

#include "addon/client.h"
#include "addon/payload.h"
#include "addon/stage.h"
#include "sync/shared.h"

namespace bobbin::addon {

// A watch whose goal is reported by mail. It is of a pool, or of a channel or a latch.
struct MailedWatch : core::Watch, Mail {
  struct Ear : sync::Waiter {
    MailedWatch *watch = nullptr;
  };

  // Returns false if it is in the mailbox already.
  bool withdraw() { return client ? client->pool.unwatch(*this) : shared && shared->unwatch(ear); }

  Mailbox *mailbox = nullptr;
  Client *client = nullptr;
  sync::Shared *shared = nullptr;  // it holds a reference
  Ear ear;
};

class Environment {
 public:
  using Info = const Napi::CallbackInfo &;

  // Makes an environment that lives until its thread ends, and returns its functions.
  static Napi::Value connect(Info info);

  Environment(Napi::Env env, const Napi::Function &doorbell, Napi::Object &exports);
  Environment(const Environment &) = delete;
  Environment &operator=(const Environment &) = delete;
  ~Environment();

  Napi::FunctionReference throw_no_memory;

 private:
  template <auto method>
  void expose(Napi::Object &exports, const char *name);

  Client &client_at(Napi::Env env, double id);
  Client &client_of(Info info) { return client_at(info.Env(), number(info[0])); }
  Job &job_at(Napi::Env env, double id);
  Job &job_of(Info info) { return job_at(info.Env(), number(info[0])); }
  const KernelWork &kernel_at(Napi::Env env, double id);
  void free_job(Job &job);

  template <class Visit>
  void each_job(const Visit &visit) {
    for (uint32_t id = 0; id < jobs_.end(); id++) {
      if (jobs_[id].kind != Mail::Kind::free) visit(jobs_[id]);
    }
  }
  static void withdraw(Client &client);
  static void end(void *environment);
  void post_sentry(Info info);
  void close();

  double open_pool(Info info);
  double key(Info info);
  bool has_owner(Info info);
  void nudge(Info info);
  void leave(Info info);
  void set_expecting(Info info);
  void retire(Info info);
  void join(Info info);
  void destroy_pool(Info info);
  void set_held(Info info);
  void set_paused(Info info);
  void seal(Info info);
  void break_down(Info info);
  double refusal(Info info);
  Napi::Value hook_failure(Info info);
  Napi::Value lend(Info info);
  double watch(Info info);
  void unwatch(Info info);
  double room(Info info);
  bool takes_isolated(Info info);
  void count_refusal(Info info);
  double watch_start(Info info);
  bool has_unread(Info info);
  MailedWatch &make_watch(Client *client);
  void forget_watch(MailedWatch &watch);

  double start(Info info);
  double resize(Info info);
  bool set_open(Info info);
  void set_terms(Info info);
  Napi::Value cpus_of_numa_node(Info info);

  void drop(Info info);
  bool cancel(Info info);
  double purge(Info info);
  double cancel_all(Info info);
  void drop_isolated(Info info);
  double told(Info info);
  Napi::Value told_turns(Info info);

  Napi::Value counts(Info info);
  double width(Info info);
  double own_threads(Info info);
  Napi::Value thread_ids(Info info);
  double start_timing(Info info);
  Napi::Value stats(Info info);
  Napi::Value tasks(Info info);
  Napi::Value trace_to(Info info);
  bool flush_trace(Info info);

  Napi::Value load(Info info);
  Napi::Value call(Info info);
  double check(Info info);
  double set_hook(Info info);
  double submit(Info info);
  bool is_detached(Info info);
  int find_extent(const plugin::Kernel &kernel, const plugin::Argument *arguments,
                  plugin::Extent &extent);
  int split(Napi::Env env, Job &job, const plugin::Extent &extent);
  int describe(Info info, Job &job);

  bool help(Info info);
  bool barred(Info info);
  double started(Info info);
  bool exhausted(Info info);
  bool ended(Info info);
  double priority(Info info);
  double stopped(Info info);
  double next_needed(Info info);
  bool shares_key(Info info);
  bool expedite(Info info);
  void relent(Info info);
  NumberedTurn &turn_at(Napi::Env env, Client &client, bool closure, double given);
  void describe_turn(const NumberedTurn &turn);
  bool take(Info info);
  bool finish(Info info);
  void set_suspended(Info info);

  double attach(Info info);
  void detach(Info info);
  bool exchange(Info info);
  bool take_isolated(Info info);
  bool begin_turn(const NumberedTurn *turn, const Napi::Value &objects);
  Napi::Value live_peers(Info info);
  Napi::Value lost_peers(Info info);
  Napi::Value take_orphan(Info info);
  Napi::Value bury(Info info);

  struct OwnGroup {
    core::Group *group;
    Client *client;
  };

  OwnGroup group_at(Napi::Env env, double id);
  OwnGroup group_of(Info info) { return group_at(info.Env(), number(info[0])); }
  void release_groups(const Client &client);
  bool depend(Info info);
  void open(Info info);
  double make_group(Info info);
  void release_group(Info info);
  void pause_group(Info info);
  void lift_pause(Info info);
  void want_group(Info info);
  double cancel_group(Info info);
  Napi::Value group_counts(Info info);
  bool help_group(Info info);
  double watch_group(Info info);
  void set_lending(Info info);

  Stage &stage_of(Info info);
  Napi::Value make_recipe(Info info);
  Napi::Value make_plan(Info info);
  double make_stage(Info info);
  void start_stage(Info info);
  void stop_stage(Info info);
  void pause_stage(Info info);
  void free_stage(Info info);
  Napi::Value stage_news(Info info);
  Napi::Value stage_phases(Info info);
  bool hold_node(Info info);
  void release_node(Info info);
  void finish_node(Info info);
  void follow_node(Info info);
  double node_phase(Info info);
  Napi::Value node_result(Info info);

  Napi::Value make_shared(Info info);
  void issue_ticket(Info info);
  Napi::Value open_shared(Info info);
  double watch_shared(Info info);
  double count_down(Info info);
  double push(Info info);
  Napi::Value pop(Info info);
  Napi::Value pop_all(Info info);
  double channel_size(Info info);
  double channel_capacity(Info info);
  bool channel_closed(Info info);
  void close_channel(Info info);

  Event result_event(const Job &job, uint32_t part, const plugin::Result &result,
                     const Napi::Value &objects);
  double poll(Info info);
  void report_parts(Info info);
  bool arm(Info info);
  void block(Info info);
  void place_strings(Info info);
  void keep_alive(Info info);
  bool next_event(Info info, Event &event);

  Mailbox &mailbox_;
  Payloads payloads_;
  Registers *registers_;
  Events *events_;
  Napi::Reference<Napi::ArrayBuffer> shared_;  // holds those two
  Napi::Reference<Napi::ArrayBuffer> sentry_buffer_;
  Environment **sentry_ = nullptr;  // its memory, which is null in those that it has replaced

  ArgumentStore arguments_;
  Slab<Job> jobs_;
  Slab<NumberedTurn> closure_turns_;
  core::Wishes wishes_;  // for the next submission that has terms
  std::string label_;
  std::vector<Client *> clients_;  // by id; null where free
  std::deque<KernelWork> kernels_;
  std::unordered_map<const plugin::Kernel *, uint32_t> kernel_ids_;
  std::unordered_map<uint32_t, MailedWatch> watches_;
  uint32_t last_watch_ = 0;
  std::unordered_map<uint32_t, std::shared_ptr<Stage>> stages_;
  std::unordered_map<int64_t, OwnGroup> groups_;
  int64_t last_group_ = 0;
  plugin::ThreadStates direct_states_{1};

  Job *reporting_ = nullptr;  // its results did not all fit in the last batch of events
  bool reporting_end_ = false;
};

}  // namespace bobbin::addon
