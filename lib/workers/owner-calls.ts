// thisThread.owner: calls from a peer to the functions that the pool was given as `expose`.

import { setImmediate } from 'node:timers';
import { NONE } from '../binding/protocol.js';
import { type Packet, pack, unpack } from '../codec/packet.js';
import { Future } from '../futures/future.js';
import { Outcome } from '../futures/outcome.js';
import { noWork } from '../futures/parts.js';
import { type Execution, TaskExecution } from '../runtime/execution.js';
import { Awaits, noteWait } from '../runtime/survey.js';
import { closedError } from '../util/errors.js';
import { type CallOrigin, newId } from './messages.js';
import { SlotYield } from './slot-yield.js';
import type { PendingCalls, WorkerPort } from './worker-port.js';

export function callOwner(
  port: WorkerPort,
  caller: Execution | undefined,
  name: string,
  args: unknown[],
): Promise<unknown> {
  if (port.closed) return Promise.reject(closedError());
  port.calls ??= new OwnerCalls(port);
  return (port.calls as OwnerCalls).make(caller, name, args);
}

export function originOf(execution: Execution): CallOrigin {
  const { root, slot, isIsolated } = execution;
  if (!(execution instanceof TaskExecution))
    return { execution: NONE, root, isRoot: false, slot, kind: 'hook' };
  return isIsolated
    ? { execution: execution.id, root, isRoot: execution.isRoot, slot, kind: 'isolated' }
    : { execution: NONE, root, isRoot: false, slot, kind: 'closure' };
}

class OwnerCalls implements PendingCalls {
  readonly #open = new Map<number, { future: Future<unknown>; slot: SlotYield | undefined }>();
  readonly #port: WorkerPort;

  constructor(port: WorkerPort) {
    this.#port = port;
  }

  make(execution: Execution | undefined, name: string, values: unknown[]): Promise<unknown> {
    const id = newId(this.#port.self);
    // Attaching a `catch` looks like a wait. So a task counts as stalled only if it is still
    // running, and unanswered, at the next iteration of the event loop.
    const stalled = () => {
      if (execution?.live && future.pending) this.#port.post({ type: 'stalled', id });
    };
    const awaited = () => {
      noteWait({ what: `${Awaits.owner}${name}()`, state: future });
      setImmediate(stalled);
    };
    const future = new Future<unknown>({ ...noWork, awaited });
    try {
      const args = pack('arguments', values);
      const origin = execution && originOf(execution);
      this.#port.post({ type: 'call', id, name, args, origin }, args.transfer);
      const slot = execution instanceof TaskExecution ? new SlotYield(execution) : undefined;
      this.#open.set(id, { future, slot });
    } catch (error) {
      future.settle(Outcome.rejected, error);
    }
    return future;
  }

  setYielding(id: number, yields: boolean): void {
    this.#open.get(id)?.slot?.set(yields);
  }

  answer(id: number, failed: boolean, value: Packet): void {
    this.#end(id, failed ? Outcome.rejected : Outcome.fulfilled, unpack(value));
  }

  failAll(error: unknown): void {
    for (const id of this.#open.keys()) this.#end(id, Outcome.rejected, error);
  }

  #end(id: number, outcome: Outcome, content: unknown): void {
    this.setYielding(id, false);
    this.#open.get(id)?.future.settle(outcome, content);
    this.#open.delete(id);
  }
}
