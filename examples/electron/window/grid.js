// How the plane is cut into tiles. The page, the main process and the pool's threads all import this.

/**
 * @typedef {{ x: number, y: number, zoom: number }} View its centre, with y downwards
 * @typedef {{ level: number, column: number, row: number }} Tile
 * @typedef {Tile & { onScreen: boolean, distance: number }} WantedTile
 */

/** The side of a tile, in pixels. */
export const TILE = 128;
/** Much deeper, a double cannot tell one pixel from the next. */
export const MAX_LEVEL = 40;
/** How many tiles are prefetched beyond each edge of the screen. */
const MARGIN = 2;

/** The side of a pixel in the plane. Each level halves it. @param {number} level */
export const pixelSize = (level) => 2 ** -level / 256;

/** @param {Tile} tile */
export const keyOf = ({ level, column, row }) => `${level}/${column}/${row}`;

/**
 * The tiles in and around a view. `distance` is the square of that from the central tile.
 * @param {View} view @param {number} width @param {number} height
 * @returns {WantedTile[]}
 */
export function tilesFor({ x, y, zoom }, width, height) {
  const level = Math.round(zoom);
  const side = TILE * pixelSize(level);
  const span = (centre, pixels) => ({
    first: Math.floor((centre - (pixels / 2) * pixelSize(zoom)) / side),
    middle: Math.floor(centre / side),
    end: Math.ceil((centre + (pixels / 2) * pixelSize(zoom)) / side),
  });
  const columns = span(x, width);
  const rows = span(y, height);
  const within = (index, { first, end }) => index >= first && index < end;

  const tiles = [];
  for (let row = rows.first - MARGIN; row < rows.end + MARGIN; row++) {
    for (let column = columns.first - MARGIN; column < columns.end + MARGIN; column++) {
      const onScreen = within(column, columns) && within(row, rows);
      const distance = (column - columns.middle) ** 2 + (row - rows.middle) ** 2;
      tiles.push({ level, column, row, onScreen, distance });
    }
  }
  return tiles;
}
