// What a relay and its child say to each other. A message is a head, which is one of these lists,
// and a body, which is any value.
import type { Address } from '../../tasks/address.js';
import type { Driver } from '../../tasks/drivers.js';
import type { Form } from '../../tasks/form.js';
import type { Terminals } from '../../workers/messages.js';

/** The child's descriptors for the two pipes. */
export const FROM_RELAY = 3;
export const TO_RELAY = 4;

export interface ChildSettings {
  readonly slot: number;
  readonly terminals: Terminals;
  readonly tsx: string | undefined;
  readonly reportsHeap: boolean;
}

/** Each `request` is answered by one `ended`. */
export type ToChild =
  | [type: 'start', request: number, settings: ChildSettings]
  | [type: 'load', request: number, task: number, address: Address]
  | [type: 'ping', request: number]
  /** The body is the arguments, or undefined for those of the last span. A hook has no form. */
  | [
      type: 'run',
      request: number,
      task: number,
      driver: Driver,
      form: Form | undefined,
      begin: number,
      end: number,
      context: unknown,
    ]
  /** The body is the reason. `signal` is the id of one in the arguments, or none for the task's own. */
  | [type: 'abort', request: number, signal: number | undefined]
  | [type: 'answer', call: number, failed: boolean]
  | [type: 'exit'];

export type ToRelay =
  /** `rethrown` says that the task did not make its error, whose stack is then left as it is. */
  | [
      type: 'ended',
      request: number,
      failed: boolean,
      rethrown: boolean,
      actors: number,
      heapBytes: number,
    ]
  /** Of a function in `expose`, by its name, or of a callback. The body is the arguments. */
  | [type: 'call', call: number, request: number, target: string | number]
  /** The task awaits that call, or has attached a handler to it. */
  | [type: 'awaited', call: number, request: number]
  /** The task needs its slot no longer. */
  | [type: 'yield', request: number]
  | [type: 'print', stream: 'stdout' | 'stderr']
  /** The body is the uncaught error, if there was one. */
  | [type: 'dying', threw: boolean];
