// A value in a form that `postMessage` can carry without losing what the codec keeps.
import type { Transferable } from 'node:worker_threads';
import { receivedExtras, sendingExtras } from '../binding/shared-buffers.js';
import { Decoder } from './decoder.js';
import { Encoder, type Namer } from './encoder.js';
import { Page } from './format.js';

export interface Packet {
  readonly bytes: Uint8Array;
  readonly extras: unknown[] | undefined;
  /** For `postMessage`. */
  readonly transfer: Transferable[];
}

export const unnamed: Namer = { idOf: () => undefined, newTransferId: () => 1 };

/**
 * Encodes a value. The packet can be unpacked only once, unless the caller passes `kept` and keeps
 * alive the channels and latches that are added to it.
 */
export function pack(name: string, value: unknown, kept?: object[]): Packet {
  const encoder = new Encoder(
    new Page(new Uint8Array(64)),
    false,
    kept ? { ...unnamed, keeps: true } : unnamed,
  );
  encoder.kept = kept;
  encoder.write(name, value);
  return {
    bytes: new Uint8Array(encoder.page.bytes.subarray(0, encoder.at)),
    extras: encoder.extras && sendingExtras(encoder.extras),
    transfer: (encoder.transfer ?? []) as Transferable[],
  };
}

/** If what was thrown cannot cross, the error that says so does. */
export function packThrown(thrown: unknown): Packet {
  try {
    return pack('what was thrown', thrown);
  } catch (error) {
    return pack('the error', error);
  }
}

export function unpack({ bytes, extras }: Packet): unknown {
  if (extras) receivedExtras(extras);
  return new Decoder(new Page(bytes), 0, { find: () => extras }).read();
}
