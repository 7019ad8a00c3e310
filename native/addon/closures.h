#pragma once

#include "addon/client.h"

namespace bobbin::addon {

// The closures that one JavaScript thread is running, for all its pools. JavaScript starts a span,
// calls the function itself, and says when it has finished.
class Closures {
 public:
  // Starts a span as LocalExecutor::take() does. Returns null if none may start.
  NumberedExecution *start(Client &client, Job *job, int32_t where, bool &more);
  // Returns whether that has ended the job, which is then not posted to the completion queue.
  bool finish(Client &client, NumberedExecution &execution, bool failed);

  // Checks the number of a running execution that JavaScript has given.
  NumberedExecution &at(Napi::Env env, const Client &client, double number);

 private:
  Slab<NumberedExecution> slab_;
};

// Finds an execution of either kind. Closures and isolated tasks are numbered separately.
NumberedExecution &execution_at(Closures &closures, const Client &client,
                                const Napi::Value &is_closure, const Napi::Value &execution);

}  // namespace bobbin::addon
