// Callbacks and AbortSignals in a task's arguments. A thread loads this when it first sends or
// receives one.
import { callbackMarks } from '../../codec/proxies.js';
import type { OwnerEndpoint } from '../../workers/owner-port.js';
import type { PeerEndpoint } from '../../workers/worker-port.js';
import { OwnerSide, PeerSide } from './endpoints.js';

export function ownerEndpoint(...args: ConstructorParameters<typeof OwnerSide>): OwnerEndpoint {
  return new OwnerSide(...args);
}

export function peerEndpoint(...args: ConstructorParameters<typeof PeerSide>): PeerEndpoint {
  return new PeerSide(...args);
}

/** Whether the value is what `callback()` returns, or what a task gets in its place. */
export function isCallback(value: unknown): boolean {
  return callbackMarks.has(value as object);
}

/** Whether the value is what a task gets in place of a callback. */
export function isRevivedCallback(value: unknown): boolean {
  return callbackMarks.get(value as object)?.origin !== undefined;
}
