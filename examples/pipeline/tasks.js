// The steps that run in isolates.
import { crc32, deflateSync } from 'node:zlib';

/** Paints one row of the Mandelbrot set. @param {Uint8Array} image @param {number} side @param {number} row */
export function paint(image, side, row) {
  for (let column = 0; column < side; column++) {
    const [re, im] = [(3 * column) / side - 2.2, (3 * row) / side - 1.5];
    let [x, y, steps] = [0, 0, 0];
    for (; steps < 51 && x * x + y * y < 4; steps++) [x, y] = [x * x - y * y + re, 2 * x * y + im];
    image[row * side + column] = 255 - 5 * steps;
  }
}

/** @param {string} type @param {Buffer} data */
function chunk(type, data) {
  const whole = Buffer.concat([Buffer.alloc(4), Buffer.from(type), data, Buffer.alloc(4)]);
  whole.writeUInt32BE(data.length);
  whole.writeUInt32BE(crc32(whole.subarray(4, -4)), whole.length - 4);
  return whole;
}

/** Makes a grey PNG. @param {Uint8Array} image @param {number} side */
export function encode(image, side) {
  const header = Buffer.from([0, 0, 0, 0, 0, 0, 0, 0, 8, 0, 0, 0, 0]);
  header.writeUInt32BE(side, 0);
  header.writeUInt32BE(side, 4);
  const lines = Buffer.alloc(side * (side + 1)); // each starts with a 0, for no filter
  for (let row = 0; row < side; row++)
    lines.set(image.subarray(row * side, (row + 1) * side), row * (side + 1) + 1);
  return Buffer.concat([
    Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
    chunk('IHDR', header),
    chunk('IDAT', deflateSync(lines)),
    chunk('IEND', Buffer.alloc(0)),
  ]);
}
