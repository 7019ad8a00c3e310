#pragma once

#include "addon/group_table.h"
#include "addon/job_table.h"
#include "addon/kernel_table.h"
#include "addon/payload.h"
#include "addon/pool_table.h"

namespace bobbin::addon {

// Makes a job from the registers and a call's arguments, and gives it to the pool.
class Submitter {
 public:
  Submitter(Registers &registers, PoolTable &pools, JobTable &jobs, KernelTable &kernels,
            ArgumentStore &arguments, Payloads &payloads, const GroupTable &groups)
      : registers_(registers),
        pools_(pools),
        jobs_(jobs),
        kernels_(kernels),
        arguments_(arguments),
        payloads_(payloads),
        groups_(groups) {}

  // (the kernel's arguments, or an isolated task's attachments). Reads `pool`, `kernel`,
  // `priority`, `flags`, `shape` and the range, and for an isolated task `size`. Returns the job's
  // id, with its number of parts in `part`. Or it returns a Refusal or a negated status.
  double submit(Info info);

  // (label): sets that of every submission from now on that has the flag kOptions.
  void set_label(Info info);

 private:
  core::TaskOptions read_options(Napi::Env env) const;
  // These return 0, a Refusal or a negated status.
  int describe(Info info, Job &job);
  int split(Napi::Env env, Job &job, const plugin::Extent &extent);

  Registers &registers_;
  PoolTable &pools_;
  JobTable &jobs_;
  KernelTable &kernels_;
  ArgumentStore &arguments_;
  Payloads &payloads_;
  const GroupTable &groups_;

  core::TaskOptions options_;
  std::string label_;  // the text that `options_.label` points to
};

}  // namespace bobbin::addon
