// How large a value that crosses threads may be. docs/guarantees.md states these.
import { BobbinError } from '../util/errors.js';

/** The limit on copied bytes. Memory that is shared or moved does not count. */
export const MOST_BYTES = 2 ** 31 - 1;
/** Well within the stack, for the encoder and for the decoder. */
export const MOST_DEPTH = 1000;
/** As many as a Map can hold. */
export const MOST_OBJECTS = 2 ** 24;

/** A limit that a value exceeds. It is thrown during encoding, and becomes an error at the top. */
export class Excess {
  constructor(readonly why: string) {}

  toError(name: string, to: string): BobbinError {
    return new BobbinError('ERR_BOBBIN_LIMIT', `Cannot send ${name} to another ${to}: ${this.why}`);
  }
}

export const TOO_LARGE = new Excess('the copy would take 2 GiB or more. Use shared() or move()');
export const TOO_DEEP = new Excess(`objects are nested more than ${MOST_DEPTH} deep`);
export const TOO_MANY = new Excess(`there are more than ${MOST_OBJECTS} objects`);
export const NO_MEMORY = new Excess('there is no memory for the copy');
