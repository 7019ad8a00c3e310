// thisThread.owner: calls from a peer to the functions that the pool was given as `expose`.

import { setImmediate } from 'node:timers';
import { NONE } from '../binding/protocol.js';
import { type Packet, pack, unpack } from '../codec/packet.js';
import { Future } from '../futures/future.js';
import { Outcome } from '../futures/outcome.js';
import { noWork } from '../futures/parts.js';
import { currentExecution, type TaskExecution } from '../runtime/execution.js';
import { closedError } from '../util/errors.js';
import { newId } from './messages.js';
import type { PendingCalls, WorkerPort } from './worker-port.js';

export function callOwner(port: WorkerPort, name: string, args: unknown[]): Promise<unknown> {
  if (port.closed) return Promise.reject(closedError());
  port.calls ??= new OwnerCalls(port);
  return (port.calls as OwnerCalls).make(name, args);
}

class OwnerCalls implements PendingCalls {
  readonly #open = new Map<number, Future<unknown>>();
  readonly #port: WorkerPort;

  constructor(port: WorkerPort) {
    this.#port = port;
  }

  make(name: string, values: unknown[]): Promise<unknown> {
    const id = newId(this.#port.self);
    const execution = currentExecution();
    // Attaching a `catch` looks like a wait. So a task counts as stalled only if it is still
    // running, and unanswered, at the next iteration of the event loop.
    const stalled = () => {
      if (!execution?.live || !future.pending) return;
      const { root, slot } = execution;
      const number = execution.isIsolated ? (execution as TaskExecution).id : NONE;
      this.#port.post({ type: 'stalled', id, execution: number, root, slot });
    };
    const future = new Future<unknown>({ ...noWork, awaited: () => void setImmediate(stalled) });
    try {
      const args = pack('arguments', values);
      this.#port.post({ type: 'call', id, name, args }, args.transfer);
      this.#open.set(id, future);
    } catch (error) {
      future.settle(Outcome.rejected, error);
    }
    return future;
  }

  answer(id: number, failed: boolean, value: Packet): void {
    this.#open.get(id)?.settle(failed ? Outcome.rejected : Outcome.fulfilled, unpack(value));
    this.#open.delete(id);
  }

  failAll(error: unknown): void {
    for (const future of this.#open.values()) future.settle(Outcome.rejected, error);
    this.#open.clear();
  }
}
