/* libuv's pool, through napi_async_work, as thin as it can be made. */
#define NAPI_VERSION 8
#include <node_api.h>
#include <stdlib.h>

#include "work.h"

typedef struct {
  napi_async_work work;
  napi_deferred deferred; /* NULL if detached */
} job;

static int64_t detached;
static napi_deferred idle;

static void resolve(napi_env env, napi_deferred deferred) {
  napi_value nothing = NULL;
  napi_get_undefined(env, &nothing);
  napi_resolve_deferred(env, deferred, nothing);
}

static void execute(napi_env env, void *data) {
  (void)env, (void)data;
  work_empty();
}

static void complete(napi_env env, napi_status status, void *data) {
  (void)status;
  job *done = data;
  if (done->deferred) {
    resolve(env, done->deferred);
  } else if (--detached == 0) {
    resolve(env, idle);
  }
  napi_delete_async_work(env, done->work);
  free(done);
}

static void queue(napi_env env, napi_deferred deferred) {
  job *next = malloc(sizeof *next);
  if (!next) abort();
  next->deferred = deferred;
  napi_value name = NULL;
  napi_create_string_latin1(env, "", 0, &name);
  napi_create_async_work(env, NULL, name, execute, complete, next, &next->work);
  napi_queue_async_work(env, next->work);
}

static napi_value submit(napi_env env, napi_callback_info info) {
  (void)info;
  napi_deferred deferred = NULL;
  napi_value promise = NULL;
  napi_create_promise(env, &deferred, &promise);
  queue(env, deferred);
  return promise;
}

static napi_value detach(napi_env env, napi_callback_info info) {
  (void)info;
  detached++;
  queue(env, NULL);
  return NULL;
}

/* To be called in the same tick as the detaches. */
static napi_value wait_for_detached(napi_env env, napi_callback_info info) {
  (void)info;
  napi_value promise = NULL;
  napi_create_promise(env, &idle, &promise);
  return promise;
}

static napi_value calls(napi_env env, napi_callback_info info) {
  (void)info;
  napi_value count = NULL;
  napi_create_int64(env, work_calls(), &count);
  return count;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor methods[] = {
      {.utf8name = "submit", .method = submit},
      {.utf8name = "detach", .method = detach},
      {.utf8name = "wait", .method = wait_for_detached},
      {.utf8name = "calls", .method = calls},
  };
  napi_define_properties(env, exports, sizeof methods / sizeof *methods, methods);
  return exports;
}
