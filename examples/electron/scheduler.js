// Keeps the pool's queue in step with what the window shows.
import { loadTasks, Priority } from 'bobbin';
import { keyOf, MAX_LEVEL } from './window/grid.js';

/** @typedef {import('./window/grid.js').WantedTile} WantedTile */

const { paintTile } = loadTasks(new URL('./tasks.js', import.meta.url));

/**
 * Every tile on screen comes before any in the margin, and in both the nearest to the centre first.
 * @param {WantedTile} tile
 */
const priorityOf = ({ onScreen, distance }) =>
  (onScreen ? Priority.high : Priority.low) - Math.min(distance, 10_000);

/** Checks what the page sends, since a tile's level decides how long a thread works on it. */
const isTile = (tile) =>
  [tile?.level, tile?.column, tile?.row, tile?.distance].every(Number.isSafeInteger) &&
  tile.level >= 0 &&
  tile.level <= MAX_LEVEL &&
  tile.distance >= 0;

export class TileScheduler {
  /** How many tiles left the view before they were painted. */
  abandoned = 0;
  #pool;
  #deliver;
  /**
   * A finished job stays until a request omits it, since its pixels may still be on their way.
   * @type {Map<string, { priority: number, future: import('bobbin').Future<Uint8ClampedArray> }>}
   */
  #jobs = new Map();

  /**
   * @param {import('bobbin').ThreadPool} pool
   * @param {(key: string, pixels: Uint8ClampedArray) => void} deliver
   */
  constructor(pool, deliver) {
    this.#pool = pool;
    this.#deliver = deliver;
  }

  /**
   * Paints these tiles, and cancels all others.
   * @param {WantedTile[]} tiles
   */
  request(tiles) {
    if (!Array.isArray(tiles) || !tiles.every(isTile))
      throw new TypeError(`tiles must be an array of tiles, of levels 0 to ${MAX_LEVEL}`);

    const wanted = new Set(tiles.map(keyOf));
    for (const [key, { future }] of this.#jobs) {
      if (wanted.has(key)) continue;
      if (future.cancel()) this.abandoned++;
      this.#jobs.delete(key);
    }
    // An idle thread starts the first task that it sees, so the most urgent is submitted first.
    for (const tile of tiles.toSorted((a, b) => priorityOf(b) - priorityOf(a))) this.#submit(tile);
  }

  /** @param {WantedTile} tile */
  #submit(tile) {
    const key = keyOf(tile);
    const priority = priorityOf(tile);
    const job = this.#jobs.get(key);
    if (job && (job.priority === priority || job.future.state !== 'queued')) return;
    // A task's priority is fixed, so a tile that moves while it is queued is submitted again.
    job?.future.cancel();

    const work = paintTile.with(tile.level, tile.column, tile.row);
    const future = this.#pool.submitTask(work, { priority, label: key });
    this.#jobs.set(key, { priority, future });
    future.then(
      (pixels) => this.#deliver(key, pixels),
      (error) => {
        if (future.state !== 'cancelled') console.error(`Tile ${key} failed:`, error);
      },
    );
  }
}
