// The JavaScript that every pool runs. Some pools pass only one argument, so they get an array.

/** @param {number} a @param {number} b */
export const add = (a, b) => a + b;

/** @param {[number, number]} pair */
export const addPair = ([a, b]) => a + b;

/** @param {{ id: number, name: string, price: number, count: number, paid: boolean }} order */
export const pay = (order) => ({ ...order, price: order.price * order.count, paid: true });

/** @param {unknown} value */
export const echo = (value) => value;

/** @param {[Float64Array, number, number]} block */
export const increment = ([x, begin, end]) => incrementBlock(x, begin, end);

/** @param {Float64Array} x @param {number} begin @param {number} end */
export function incrementBlock(x, begin, end) {
  for (let i = begin; i < end; i++) x[i]++;
}
