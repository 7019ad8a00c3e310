// The JavaScript that every pool runs. Some pools pass only one argument, so they get an array.

/** @param {number} a @param {number} b */
export const add = (a, b) => a + b;

/** @param {[number, number]} pair */
export const addPair = ([a, b]) => a + b;

/** @param {{ id: number, name: string, price: number, count: number, paid: boolean }} order */
export const pay = (order) => ({ ...order, price: order.price * order.count, paid: true });

/** Works out what an order comes to. @param {import('./records.js').Order} order */
export function invoice(order) {
  const subtotal = order.items.reduce((sum, item) => sum + item.quantity * item.price, 0);
  return { ...order, status: 'invoiced', total: subtotal * (1 - (order.discount ?? 0)) };
}

/** @param {import('./records.js').Order[]} orders */
export const invoicePage = (orders) => orders.map(invoice);

/**
 * A barrier. It holds its thread until the others arrive, so each call runs on a different one.
 * @param {Int32Array} missing how many have yet to arrive
 */
export function meet(missing) {
  Atomics.sub(missing, 0, 1);
  Atomics.notify(missing, 0);
  for (let left = Atomics.load(missing, 0); left > 0; left = Atomics.load(missing, 0)) {
    if (Atomics.wait(missing, 0, left, 30_000) === 'timed-out')
      throw new Error(`${left} of the pool's threads did not start`);
  }
}

/** @param {Float64Array} x */
export const head = (x) => x[0];

/** @param {unknown} value */
export const echo = (value) => value;

/** @param {[Float64Array, number, number]} block */
export const increment = ([x, begin, end]) => incrementBlock(x, begin, end);

/** @param {Float64Array} x @param {number} begin @param {number} end */
export function incrementBlock(x, begin, end) {
  for (let i = begin; i < end; i++) x[i]++;
}
