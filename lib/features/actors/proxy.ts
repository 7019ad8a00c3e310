// What the user holds of an actor: an object that has a method of every name.
import { cross } from '../../codec/crossing.js';
import { INSPECT, standIn } from '../../util/inspecting.js';
import { whenDropped } from '../../util/when-dropped.js';
import type { ActorHandle } from './actor-handle.js';

function refuseToCross(): never {
  throw new TypeError(
    "an actor stays with its pool's owner. A task can reach it through a function of the pool's `expose`",
  );
}

/** Made apart from the proxy, since closures of one scope keep all its variables alive. */
function disposerOf(handle: ActorHandle): () => void {
  return () => handle.detachDisposal();
}

/** `owner` is the ThreadPool, which would close if it were collected before the actor. */
export function proxyOf(handle: ActorHandle, owner: object): object {
  // Every method refers to this, so one that has been taken off the proxy keeps the actor too.
  const held = { handle, owner };
  const forget = whenDropped(held, disposerOf(handle));
  const members = new Map<string | symbol, unknown>([
    ['then', undefined],
    ['toJSON', undefined],
    // A template literal calls these, and must not start tasks.
    ['toString', () => `[Actor ${held.handle.name}]`],
    ['valueOf', undefined],
    [cross, refuseToCross],
    [
      Symbol.asyncDispose,
      () => {
        forget();
        return held.handle.dispose();
      },
    ],
  ]);
  const methodOf = (name: string) => {
    const call = held.handle.caller(name);
    const method = (...args: unknown[]) => call(args);
    members.set(name, method);
    return method;
  };
  // util.inspect looks at a proxy's target, and runs none of its traps.
  const target = Object.create({
    [cross]: refuseToCross,
    [INSPECT]() {
      const { name, thread, state } = held.handle;
      return standIn(held, 'Actor', { name, thread, state });
    },
  });
  return new Proxy(Object.freeze(target), {
    get: (_, name) =>
      members.get(name) ??
      (typeof name === 'symbol' || members.has(name) ? undefined : methodOf(name)),
  });
}
