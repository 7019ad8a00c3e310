// Draws the tiles that are on screen. It only copies bitmaps, so it is cheap even without a GPU.
import { keyOf, pixelSize, TILE } from './grid.js';

/**
 * @param {HTMLCanvasElement} canvas
 * @param {import('./grid.js').View} view
 * @param {import('./grid.js').Tile[]} tiles
 * @param {import('./tiles.js').TileCache} cache
 * @param {Set<string>} running the keys of the tiles that threads are painting
 */
export function draw(canvas, view, tiles, cache, running) {
  const context = canvas.getContext('2d', { alpha: false });
  context.imageSmoothingEnabled = !Number.isInteger(view.zoom);
  context.strokeStyle = '#5eead4';
  context.lineWidth = 2;
  for (const tile of tiles) {
    const box = boxOf(tile, view, canvas);
    const bitmap = cache.get(tile);
    if (bitmap) {
      context.drawImage(bitmap, ...box);
      continue;
    }
    drawPlaceholder(context, tile, cache, box);
    const [left, top, width, height] = box;
    if (running.has(keyOf(tile))) context.strokeRect(left + 1, top + 1, width - 2, height - 2);
  }
}

/** A tile's place on the canvas. Its edges are whole pixels, so that no seam shows. */
function boxOf({ level, column, row }, { x, y, zoom }, { width, height }) {
  const edge = (index, centre, pixels) =>
    Math.round((index * TILE * pixelSize(level) - centre) / pixelSize(zoom) + pixels / 2);
  const left = edge(column, x, width);
  const top = edge(row, y, height);
  return [left, top, edge(column + 1, x, width) - left, edge(row + 1, y, height) - top];
}

/** Stands in for a missing tile with part of a coarser one, or else with any finer ones. */
function drawPlaceholder(context, { level, column, row }, cache, box) {
  for (let up = 1; TILE >> up > 0; up++) {
    const [x, y] = [column / 2 ** up, row / 2 ** up];
    const coarser = { level: level - up, column: Math.floor(x), row: Math.floor(y) };
    const bitmap = cache.get(coarser);
    if (!bitmap) continue;
    const corner = [(x - coarser.column) * TILE, (y - coarser.row) * TILE];
    context.drawImage(bitmap, ...corner, TILE >> up, TILE >> up, ...box);
    return;
  }

  const [left, top, width, height] = box;
  context.fillStyle = '#10131c';
  context.fillRect(...box);
  context.fillStyle = '#1b2030';
  context.fillRect(left + 1, top + 1, width - 2, height - 2);
  for (const x of [0, 0.5]) {
    for (const y of [0, 0.5]) {
      const finer = cache.get({ level: level + 1, column: 2 * (column + x), row: 2 * (row + y) });
      if (finer)
        context.drawImage(finer, left + x * width, top + y * height, width / 2, height / 2);
    }
  }
}
