// The page's entry. Whatever changes, it draws at most once a frame.
import { draw } from './draw.js';
import { tilesFor } from './grid.js';
import { listen } from './input.js';
import { showActivity, showProgress, showZoom } from './panel.js';
import { TileCache } from './tiles.js';

const canvas = document.getElementById('view');
const view = { x: -0.75, y: 0, zoom: 0 };
const cache = new TileCache(invalidate);
let running = new Set();
let scheduled = false;

function invalidate() {
  if (!scheduled) requestAnimationFrame(render);
  scheduled = true;
}

function render() {
  scheduled = false;
  const width = Math.round(canvas.clientWidth * devicePixelRatio);
  const height = Math.round(canvas.clientHeight * devicePixelRatio);
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });

  const tiles = tilesFor(view, width, height);
  const onScreen = tiles.filter((tile) => tile.onScreen);
  const margin = tiles.filter((tile) => !tile.onScreen);
  const painted = (some) => some.filter((tile) => cache.get(tile)).length;
  cache.want(tiles);
  draw(canvas, view, onScreen, cache, running);
  showZoom(view);
  showProgress('on-screen', painted(onScreen), onScreen.length);
  showProgress('margin', painted(margin), margin.length);
}

/** The page asks, rather than being told, so Chromium slows this timer when the window is hidden. */
async function watchPool(earlier) {
  const activity = await window.explorer.activity();
  showActivity(activity, earlier);
  const labels = activity.threads.filter(({ onScreen }) => onScreen).map(({ label }) => label);
  if (labels.length > 0 || running.size > 0) invalidate();
  running = new Set(labels);
  setTimeout(watchPool, 100, activity);
}

listen(canvas, view, invalidate);
new ResizeObserver(invalidate).observe(canvas);
watchPool();
