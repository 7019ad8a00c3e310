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

/** An argument that stays in the relay: a callback, or a signal with its reason if it has aborted. */
export type StandIn = [kind: 'function'] | [kind: 'signal', ...reason: unknown[]];

/** Each `request` is answered by one `ended`. */
export type ToChild =
  | [type: 'start', request: number, settings: ChildSettings]
  | [type: 'load', request: number, task: number, address: Address]
  | [type: 'ping', request: number]
  /** The body is the arguments, or undefined for those of the last span. A hook has no form. */
  | [type: 'run', request: number, task: number, driver: Driver, form: Form | undefined, begin: number, end: number, context: unknown]
  /** What the next message's body refers to. */
  | [type: 'standIns', request: number, standIns: StandIn[]]
  /** The body is the reason. With no `standIn`, it is the task's own signal. */
  | [type: 'abort', request: number, standIn?: number]
  | [type: 'answer', call: number, failed: boolean]
  | [type: 'exit'];

export type ToRelay =
  | [type: 'ended', request: number, failed: boolean, actors: number, heapBytes: number]
  /** Of a function in `expose`, by its name, or of a stand-in. The body is the arguments. */
  | [type: 'call', call: number, request: number, target: string | number]
  /** The task can get no further until that call has been answered. */
  | [type: 'stalled', call: number]
  | [type: 'print', stream: 'stdout' | 'stderr']
  /** The body is the uncaught error, if there was one. */
  | [type: 'dying', threw: boolean];
