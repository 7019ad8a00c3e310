// What the service's pool runs. Each step needs the last, so its time follows `steps`.

/** @param {number} seed @param {number} steps */
export function stir(seed, steps) {
  let x = seed + 1;
  for (let i = 0; i < steps; i++) x = (Math.imul(x ^ (x >>> 15), 0x2c1b3c6d) + i) | 0;
  return x;
}

/** For a pool that passes only one argument. @param {[number, number]} pair */
export default ([seed, steps]) => stir(seed, steps);
