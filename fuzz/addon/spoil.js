// Makes a wrong call out of a right one.
import { inspect } from 'node:util';

/** @typedef {import('../round.js').Round} Round */

/** No register, id or count may be one of these. */
export const NEVER_VALID = [Number.NaN, Infinity, 2 ** 53 + 2, 1e300];

const EDGES = [2 ** 15, 2 ** 16, 2 ** 31, 2 ** 32, 2 ** 53].flatMap((n) => [n - 1, n, -n, -n - 1]);
export const NUMBERS = [...NEVER_VALID, ...EDGES, -Infinity, -3, -1.5, 1025];

function detached() {
  const view = new Float64Array(4);
  structuredClone(view.buffer, { transfer: [view.buffer] });
  return view;
}

/** New each time, since a call may change them. As a path, no string leaves the working folder. */
export function wrongValues() {
  return [
    ...[undefined, null, true, 1n, 2n ** 64n, Symbol('s'), () => {}, 7],
    ...['', 'x', '3', 'a\0b', '\ud800', 'x'.repeat(5000)],
    ...[{}, Object.create(null), { length: -1 }, { handle: {} }, [], [null], [[]], Array(3)],
    ...[new Date(Number.NaN), new Map(), /x/, Object(1), new Error('wrong'), new URL('data:,')],
    ...[new Int8Array(3), new Uint8Array(5), new Int32Array(1), new BigInt64Array(2), detached()],
    ...[new ArrayBuffer(8), new DataView(new ArrayBuffer(8)), Promise.resolve()],
  ];
}

export const show = (value) =>
  inspect(value, {
    depth: 1,
    breakLength: Infinity,
    maxStringLength: 12,
    maxArrayLength: 4,
    customInspect: false,
  });

const isRecord = (value) => value?.constructor === Object && Object.keys(value).length > 0;

/**
 * A copy of a list or a record with one part replaced, at any depth, and the words for that.
 * @param {object} whole @param {unknown[]} others more values to choose from @param {Round} round
 * @returns {[copy: any, change: string]}
 */
export function spoil(whole, others, round) {
  const key = round.pick(Object.keys(whole)) ?? 0;
  const part = whole[key];
  const copy = Array.isArray(whole) ? [...whole] : { ...whole };
  if ((isRecord(part) || Array.isArray(part)) && round.below(8) > 0) {
    const [inner, change] = spoil(part, others, round);
    return [Object.assign(copy, { [key]: inner }), `[${key}]${change}`];
  }
  const numbers = typeof part === 'number' ? NUMBERS : wrongValues();
  copy[key] = round.pick(round.pick([numbers, numbers, NUMBERS, wrongValues(), others]));
  return [copy, `[${key}] = ${show(copy[key])}`];
}
