// How a C++ function becomes one of the functions that lib/binding/addon.ts calls.
//
// The comment on such a function lists its JavaScript arguments in parentheses, and names in
// backquotes the registers (protocol.h) that it reads or writes.
#pragma once

#include "addon/environment.h"

namespace bobbin::addon {

class Exports {
 public:
  Exports(const Napi::Object &object, Environment &environment)
      : object_(object), environment_(environment) {}

  Napi::Env env() const { return object_.Env(); }

  template <class Value>
  void set(const char *name, const Value &value) {
    object_.Set(name, value);
  }

  // Adds a function that needs no `this` in JavaScript. `function` is a method of one of the
  // environment's parts that takes Info, or a free function that takes Info and then a reference to
  // each part that it uses. The parts are found at compile time.
  template <auto function>
  void add(const char *name) {
    add(name, callback<function>);
  }

 private:
  void add(const char *name, napi_callback callback) {
    napi_value function = nullptr;
    if (napi_create_function(env(), name, NAPI_AUTO_LENGTH, callback, &environment_, &function) !=
        napi_ok)
      throw Napi::Error::New(env());
    object_.Set(name, function);
  }

  // The last parameter of these two serves only to deduce the parts.
  template <auto function, class Result, class... Parts>
  static Result invoke(Info info, Result (* /*function*/)(Info, Parts &...)) {
    [[maybe_unused]] auto &environment = *static_cast<Environment *>(info.Data());
    return function(info, environment.part<std::remove_const_t<Parts>>()...);
  }

  template <auto method, class Result, class Part>
  static Result invoke(Info info, Result (Part::* /*method*/)(Info)) {
    return (static_cast<Environment *>(info.Data())->part<Part>().*method)(info);
  }

  // Turns C++ exceptions into JavaScript ones. Reading many arguments allocates, so that too is
  // inside the try.
  template <auto function>
  static napi_value callback(napi_env env, napi_callback_info call) {
    try {
      const Napi::CallbackInfo info(env, call);
      if constexpr (std::is_void_v<decltype(invoke<function>(info, function))>) {
        invoke<function>(info, function);
      } else {
        return Napi::Value::From(env, invoke<function>(info, function));
      }
    } catch (const Napi::Error &error) {
      error.ThrowAsJavaScriptException();
    } catch (const std::bad_alloc &) {
      void *environment = nullptr;
      napi_get_cb_info(env, call, nullptr, nullptr, nullptr, &environment);
      static_cast<Environment *>(environment)->throw_no_memory(env, call);
    } catch (const std::exception &error) {
      napi_throw_error(env, nullptr, error.what());
    }
    return nullptr;
  }

  Napi::Object object_;
  Environment &environment_;
};

// Each is at the end of the file of its name, and adds that file's functions.
void export_cancelling(Exports &exports);
void export_closures(Exports &exports);
void export_direct_call(Exports &exports);
void export_event_reader(Exports &exports);
void export_external_memory(Exports &exports);
void export_group_table(Exports &exports);
void export_isolate_executor(Exports &exports);
void export_job_table(Exports &exports);
void export_kernel_table(Exports &exports);
void export_libraries(Exports &exports);
void export_observing(Exports &exports);
void export_payload(Exports &exports);
void export_peers(Exports &exports);
void export_pool_options(Exports &exports);
void export_pool_table(Exports &exports);
void export_processes(Exports &exports);
void export_submitter(Exports &exports);
void export_synchronizers(Exports &exports);
void export_teardown_guard(Exports &exports);
void export_topology_table(Exports &exports);
void export_watch_table(Exports &exports);

inline constexpr std::array kExporters{
    export_cancelling,      export_closures,      export_direct_call,      export_event_reader,
    export_external_memory, export_group_table,   export_isolate_executor, export_job_table,
    export_kernel_table,    export_libraries,     export_observing,        export_payload,
    export_peers,           export_pool_options,  export_pool_table,       export_processes,
    export_submitter,       export_synchronizers, export_teardown_guard,   export_topology_table,
    export_watch_table,
};

}  // namespace bobbin::addon
