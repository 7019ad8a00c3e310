// Values that travel in a task's record. native/addon/payload.h is the other side.
import { native } from '../binding/addon.js';
import { Decoder, type Finder } from './decoder.js';
import { Encoder, type Namer } from './encoder.js';
import { Attachment, Page } from './format.js';
import { noMemory } from './reader.js';
import { noteAttachments } from './strings.js';

const outbound = new Page(native.outbound);
const inbound = new Page(native.inbound);

/** Whether an encoder is writing to `outbound`. A getter that it runs may start another encoder. */
let outboundTaken = false;

// These are reused, since making them would be a sixth of a small task's cost. A spare one holds no
// reference to the user's values.
let spareEncoder: Payload | undefined;
let spareDecoder: Decoder | undefined;
const NOWHERE: Finder = { find: () => undefined };

/** An encoder whose bytes the addon can read. It must be closed, and then passed on at once. */
export class Payload extends Encoder {
  /**
   * For a payload that can have no transfer. An error leaves out any property that would need one.
   */
  static readonly selfContained: Namer = {
    idOf: () => undefined,
    newTransferId() {
      throw new TypeError('Only bytes can be sent here');
    },
  };

  readonly #outermost = !outboundTaken;

  static open(namer: Namer): Payload {
    const payload =
      spareEncoder ??
      new Payload(outboundTaken ? new Page(new Uint8Array(64)) : outbound, true, namer);
    spareEncoder = undefined;
    outboundTaken = true;
    payload.namer = namer;
    return payload;
  }

  /** Returns the number of outbound bytes, which is 0 if they went as the last attachment. */
  close(): number {
    if (this.#outermost) outboundTaken = false;
    if (this.page === outbound) {
      const size = this.at;
      this.namer = Payload.selfContained;
      if (this.forget()) spareEncoder = this;
      return size;
    }
    this.attachments ??= [];
    this.attachments.push(Attachment.bytes, this.page.bytes.subarray(0, this.at));
    return 0;
  }
}

/**
 * `place` is the payload's offset in `inbound`; or if negative, its parts are `objects[-1 -
 * place]`.
 */
export function openPayload(place: number, objects: readonly unknown[], finder: Finder): Decoder {
  if (place >= 0) {
    const spare = spareDecoder;
    spareDecoder = undefined;
    return spare?.restart(place | 0, finder) ?? new Decoder(inbound, place | 0, finder);
  }
  const parts = objects[-1 - place] as Uint8Array[];
  noteAttachments(parts);
  const bytes = parts[0]?.length === 0 ? parts.at(-1) : parts[0];
  return new Decoder(new Page(bytes ?? noMemory()), 0, finder, parts);
}

/** For a decoder that will not be used again. */
export function closePayload(decoder: Decoder): void {
  if (decoder.page === inbound) spareDecoder = decoder.restart(0, NOWHERE);
}
