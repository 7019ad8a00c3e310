// Runs on the pool's threads.
import { thisThread } from 'bobbin';
import { pixelSize, TILE } from './window/grid.js';

const INSIDE = [6, 8, 16];
const GRADIENT = [
  [12, 20, 62],
  [36, 104, 186],
  [226, 244, 246],
  [250, 172, 52],
  [112, 34, 44],
];

/** How many steps the point takes to escape, with a fraction that hides the bands, or Infinity. */
function stepsToEscape(re, im, limit) {
  for (let step = 0, x = 0, y = 0; step < limit; step++) {
    const square = x * x + y * y;
    if (square > 256) return Math.max(0, step + 2 - Math.log2(Math.log(square)));
    const next = x * x - y * y + re;
    y = 2 * x * y + im;
    x = next;
  }
  return Infinity;
}

function colourOf(steps) {
  if (steps === Infinity) return INSIDE;
  const position = Math.max(0, steps ** 0.4 - 1.5) * 0.8;
  const from = GRADIENT[Math.floor(position) % GRADIENT.length];
  const to = GRADIENT[Math.ceil(position) % GRADIENT.length];
  return from.map((channel, i) => channel + (to[i] - channel) * (position % 1));
}

/**
 * Gives a tile of the Mandelbrot set as RGBA bytes.
 * @param {number} level @param {number} column @param {number} row
 */
export function paintTile(level, column, row) {
  const pixels = new Uint8ClampedArray(4 * TILE * TILE).fill(255);
  const size = pixelSize(level);
  const limit = 250 * (level + 1);
  // Nothing interrupts synchronous code, so it looks for a cancellation once a line.
  for (let y = 0; y < TILE && !thisThread.cancelled; y++) {
    for (let x = 0; x < TILE; x++) {
      const steps = stepsToEscape((column * TILE + x) * size, -(row * TILE + y) * size, limit);
      pixels.set(colourOf(steps), 4 * (y * TILE + x));
    }
  }
  return pixels;
}
