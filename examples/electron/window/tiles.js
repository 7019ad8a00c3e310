// The tiles that the page has, and its requests for those that it lacks.
import { keyOf, TILE } from './grid.js';

/** How many tiles are kept besides the wanted ones. Each takes 64 KiB. */
const SPARE = 512;

export class TileCache {
  /** @type {Map<string, ImageBitmap>} the least recently wanted first */
  #bitmaps = new Map();
  #lastWanted = '';

  /** @param {() => void} onArrival */
  constructor(onArrival) {
    window.explorer.onTile(async (key, pixels) => {
      this.#bitmaps.set(key, await createImageBitmap(new ImageData(pixels, TILE)));
      onArrival();
    });
  }

  /** @param {import('./grid.js').Tile} tile */
  get(tile) {
    return this.#bitmaps.get(keyOf(tile));
  }

  /** @param {import('./grid.js').WantedTile[]} tiles */
  want(tiles) {
    // Most frames of a pan want the same tiles as the frame before.
    const wanted = JSON.stringify(tiles);
    if (wanted === this.#lastWanted) return;
    this.#lastWanted = wanted;
    window.explorer.request(tiles.filter((tile) => !this.get(tile)));

    for (const key of tiles.map(keyOf)) {
      const bitmap = this.#bitmaps.get(key);
      if (this.#bitmaps.delete(key)) this.#bitmaps.set(key, bitmap);
    }
    for (const [key, bitmap] of this.#bitmaps) {
      if (this.#bitmaps.size <= tiles.length + SPARE) break;
      bitmap.close();
      this.#bitmaps.delete(key);
    }
  }
}
