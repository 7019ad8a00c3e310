// Callbacks and AbortSignals in a task's arguments. A thread loads this when it first sends or
// receives one.
import type { OwnerEndpoint } from '../../workers/owner-port.js';
import type { PeerEndpoint } from '../../workers/worker-port.js';
import { OwnerSide, PeerSide } from './endpoints.js';

export function ownerEndpoint(...args: ConstructorParameters<typeof OwnerSide>): OwnerEndpoint {
  return new OwnerSide(...args);
}

export function peerEndpoint(...args: ConstructorParameters<typeof PeerSide>): PeerEndpoint {
  return new PeerSide(...args);
}
