// Records of the kind that an API returns. Their optional fields give them sixteen shapes.
import { seeded } from './random.js';

/**
 * @typedef {object} Order
 * @property {number} id
 * @property {string} reference
 * @property {string} status
 * @property {Date} createdAt
 * @property {{ name: string, email: string, verified: boolean, phone?: string }} customer
 * @property {{ sku: string, quantity: number, price: number }[]} items
 * @property {number} [discount]
 * @property {string} [note]
 * @property {string[]} [tags]
 */

/** @param {number} count @returns {Order[]} */
export function makeRecords(count) {
  const { between, chance, oneOf, several, words } = seeded(2718);
  const code = () => between(36 ** 4, 36 ** 5).toString(36);
  const item = () => ({ sku: code(), quantity: between(1, 9), price: between(99, 19_999) / 100 });
  const records = Array.from({ length: count }, (_, i) => ({
    id: 100_000 + i,
    reference: `order-${code()}-${code()}`,
    status: oneOf(['open', 'packed', 'shipped']),
    createdAt: between(1.6e12, 1.8e12),
    customer: {
      name: words(2, 3),
      email: `${code()}@example.com`,
      verified: chance(0.8),
      ...(chance(0.4) && { phone: `555-01${between(10, 99)}` }),
    },
    items: several(1, 4, item),
    ...(chance(0.3) && { discount: between(5, 30) / 100 }),
    ...(chance(0.25) && { note: words(4, 16) }),
    ...(chance(0.4) && { tags: several(1, 3, () => words(1, 1)) }),
  }));
  // An API's records come from a parser, whose strings are flat and not chains of concatenations.
  return JSON.parse(JSON.stringify(records)).map(withDate);
}

/** Restores the one field that JSON cannot carry. @param {object} parsed @returns {Order} */
export function withDate(parsed) {
  parsed.createdAt = new Date(parsed.createdAt);
  return parsed;
}
