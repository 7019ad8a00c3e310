// What the threads of a pool say to each other about callbacks and signals.
import type { Transferable } from 'node:worker_threads';
import { type Packet, pack, unpack } from '../../codec/packet.js';
import type { CallOrigin, ProxyMessage } from '../../workers/messages.js';

/** Progress is mostly a number or two, which `postMessage` copies sooner than it does a packet. */
export type CallPayload = Packet | unknown[];

const isSimple = (value: unknown) =>
  value === null || !['object', 'function', 'symbol'].includes(typeof value);

export const packArguments = (args: unknown[]): CallPayload =>
  args.every(isSimple) ? args : pack("the callback's arguments", args);

export const unpackArguments = (payload: CallPayload): unknown[] =>
  Array.isArray(payload) ? payload : (unpack(payload) as unknown[]);

export const packValue = (name: string, value: unknown): CallPayload =>
  isSimple(value) ? [value] : pack(name, value);

export const unpackValue = (payload: CallPayload): unknown =>
  Array.isArray(payload) ? payload[0] : unpack(payload);

export enum Ending {
  returned,
  threw,
  /** The promise that the function returned has rejected. */
  rejected,
  /** It has been let go, or its result cannot cross. Neither matters to a task that does not ask. */
  refused,
}

/** `to` is a thread's id, and `id` the call's. */
interface Addressed<Kind> extends ProxyMessage {
  readonly kind: Kind;
  readonly to: number;
  readonly id: number;
}

export interface Call extends Addressed<'call'> {
  readonly from: number;
  readonly callback: number;
  readonly payload: CallPayload;
  readonly origin: CallOrigin | undefined;
}

/** A call is followed by its answer. If that is not known at once, 'arrived' comes first. */
export type Direct =
  | Call
  | Addressed<'arrived'>
  | (Addressed<'answer'> & { readonly ending: Ending; readonly payload: CallPayload })
  /** The caller can get no further until it has the answer. */
  | Addressed<'stalled'>
  /** The function awaits work of the pool, or no longer does. */
  | (Addressed<'yield'> & { readonly yields: boolean });

/** The signal `id` has aborted. With no `reason`, its jobs have ended and it can be forgotten. */
export interface Abort extends ProxyMessage {
  readonly kind: 'abort';
  readonly id: number;
  readonly reason: Packet | undefined;
}

/** The thread has ended, or has left the pool. */
export interface Gone extends ProxyMessage {
  readonly kind: 'gone';
  readonly thread: number;
}

export type Message = Direct | Abort | Gone;

/** Sends a direct message to its thread, which may be this one, and an abort to all threads. */
export type Post = (message: Direct | Abort) => void;

export function movedBy(message: Message): Transferable[] | undefined {
  return 'payload' in message && !Array.isArray(message.payload)
    ? message.payload.transfer
    : undefined;
}
