// What task-context.ts needs of an AsyncLocalStorage, built on async hooks, for Electron's renderers.
//
// From Node 24, AsyncLocalStorage keeps its state in V8's continuation-preserved embedder data.
// Chromium keeps an object of its own there during user input, and in some versions of Electron
// Node then reads that object as its own, which crashes the renderer.
import { createHook, executionAsyncResource } from 'node:async_hooks';

export class HookStorage<T> {
  readonly #key = Symbol('bobbin.context');
  readonly #hook = createHook({
    init: (_id, _type, _trigger, resource) => {
      const store = this.getStore();
      // A resource may be reused, and must not keep the store of its last use.
      if (store !== undefined || this.#key in resource) Reflect.set(resource, this.#key, store);
    },
  });

  getStore(): T | undefined {
    return Reflect.get(executionAsyncResource(), this.#key);
  }

  run<Args extends unknown[], R>(store: T, run: (...args: Args) => R, ...args: Args): R {
    this.#hook.enable();
    const resource = executionAsyncResource();
    const outer = this.getStore();
    Reflect.set(resource, this.#key, store);
    try {
      return run(...args);
    } finally {
      Reflect.set(resource, this.#key, outer);
    }
  }

  /** Stops slowing this thread's promises, until the next `run`. */
  disable(): void {
    this.#hook.disable();
  }
}
