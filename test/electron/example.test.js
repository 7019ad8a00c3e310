// One launch of examples/electron serves every test here. The driver acts, and these tests judge.
import { cpSync, readFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { paintTile } from '../../examples/electron/tasks.js';
import { electron, runElectron } from '../support/electron.js';
import { makeProject, root } from '../support/processes.js';

const TILE = 128;
const INSIDE = '6,8,16,255';
/** The centre of the first view, in pixels from the origin. */
const HOME = { level: 0, x: -192, y: 0 };

async function launch() {
  const project = makeProject();
  cpSync(join(root, 'examples/electron'), join(project, 'app'), {
    recursive: true,
    filter: (path) => !path.endsWith('node_modules'),
  });
  for (const name of ['driver.js', 'tasks.js'])
    cpSync(join(root, `test/electron/fixtures/example-${name}`), join(project, name));
  const { code, stdout, stderr } = await runElectron(join(project, 'driver.js'));
  expect(code, stdout + stderr).toBe(0);
  return { ...JSON.parse(readFileSync(join(project, 'seen.json'))), output: stdout + stderr };
}

let launched;
function seen() {
  launched ??= launch();
  return launched;
}

const tiles = new Map();
function colourAt(level, x, y) {
  const [column, row] = [Math.floor(x / TILE), Math.floor(y / TILE)];
  const key = `${level}/${column}/${row}`;
  if (!tiles.has(key)) tiles.set(key, paintTile(level, column, row));
  const at = 4 * ((y - row * TILE) * TILE + x - column * TILE);
  return tiles
    .get(key)
    .subarray(at, at + 4)
    .join();
}

/** Checks a picture against the tiles, and against what is known of the set without iterating. */
function expectView({ width, height, samples }, view) {
  const known = { inside: 0, outside: 0 };
  const wrong = samples.filter(([left, top, colour]) => {
    const x = Math.ceil(view.x + left - width / 2 - 0.5);
    const y = Math.ceil(view.y + top - height / 2 - 0.5);
    const [re, im] = [x, y].map((pixels) => pixels / 256 / 2 ** view.level);
    const inside = Math.hypot(re, im) < 0.25 || Math.hypot(re + 1, im) < 0.25;
    const outside = Math.hypot(re, im) > 2 || Math.abs(im) > 1.13;
    known.inside += inside;
    known.outside += outside;
    if (colour === INSIDE ? outside : inside) return true;
    return colour !== colourAt(view.level, x, y);
  });
  expect(wrong.slice(0, 5), JSON.stringify(view)).toEqual([]);
  expect(Math.min(known.inside, known.outside)).toBeGreaterThan(0);
}

const parse = (key) => key.split('/').map(Number);

function isOnFirstScreen(key, { width, height }) {
  const [, column, row] = parse(key);
  const overlaps = (index, centre, side) =>
    Math.abs((index + 0.5) * TILE - centre) < (side + TILE) / 2;
  return overlaps(column, HOME.x, width) && overlaps(row, HOME.y, height);
}

describe.skipIf(!electron)('the example', () => {
  test('paints the right pixels, and again after a reload', async () => {
    const { start, reloaded } = await seen();
    expectView(start.picture, HOME);
    expectView(reloaded, HOME);
  });

  test('follows a drag, the wheel, a key and a double click', async () => {
    const { dragged, scrolled, keyed, zoomed } = (await seen()).moved;
    expectView(dragged, { level: 0, x: -162, y: -50 });
    expectView(scrolled, { level: 0, x: -182, y: -40 });
    expectView(keyed, { level: 0, x: -182, y: -104 });
    const [right, down] = [200 - zoomed.width / 2, 150 - zoomed.height / 2];
    expectView(zoomed, { level: 1, x: 2 * -182 + right, y: 2 * -104 + down });
  });

  test('paints each tile once: the screen from its centre out, and then the margin', async () => {
    const { order, picture } = (await seen()).start;
    const distance = (key) => Math.hypot(parse(key)[1] + 2, parse(key)[2]);
    const onScreen = order.filter((key) => isOnFirstScreen(key, picture));
    expect(order.slice(0, onScreen.length)).toEqual(onScreen);
    expect(onScreen[0]).toBe('0/-2/0');
    expect(onScreen.map(distance)).toEqual(onScreen.map(distance).sort((a, b) => a - b));
    expect(order.length).toBeGreaterThan(onScreen.length);
    expect(new Set(order).size).toBe(order.length);
  });

  test('shows the queue, and progress from none to all', async () => {
    const { order, picture, waiting, done } = (await seen()).start;
    const onScreen = order.filter((key) => isOnFirstScreen(key, picture)).length;
    const counts = [onScreen, order.length - onScreen];
    expect(waiting.queued).toEqual(counts);
    expect(waiting.progress).toEqual(counts.map((count) => `0 / ${count}`));
    expect(done.progress).toEqual(counts.map((count) => `${count} / ${count}`));
  });

  test('raises the priority of a queued tile that comes on screen', async () => {
    const { before, near } = (await seen()).panned;
    const kept = Object.keys(near).filter((key) => key in before);
    const twoColumnsLeft = (key) =>
      parse(key)
        .with(1, parse(key)[1] - 2)
        .join('/');
    expect(kept.some((key) => before[key] < 0 && near[key] > 0)).toBe(true);
    for (const [key, priority] of Object.entries(near))
      expect(priority, key).toBe(before[twoColumnsLeft(key)]);
  });

  test('cancels the tiles that have scrolled away', async () => {
    const { before, near, far, abandoned } = (await seen()).panned;
    const earlier = Object.keys({ ...before, ...near });
    expect(Object.keys(far).length).toBeGreaterThan(0);
    expect(earlier.filter((key) => key in far)).toEqual([]);
    expect(abandoned).toBe(earlier.length);
  });

  test('shows what each thread is running, and its load', async () => {
    const { start, held } = await seen();
    expect(start.waiting).toMatchObject({ threads: ['idle'], loads: [0] });
    expect(held.threads).toEqual(['held 0', 'held 1']);
    expect(held.loads.map(Math.round)).toEqual([1, 1]);
  });

  test.runIf(process.platform === 'linux')('paints at a low OS priority', async () => {
    expect((await seen()).niceness).toBe(Math.max(10, getPriority()));
  });

  test('stops painting a tile that is cancelled while it runs', async () => {
    expect((await seen()).quit.painted).toEqual([0, 0]);
  });

  test('gives the page no Node, inline script, permission or window, and refuses a bad request', async () => {
    const refusal = expect.stringContaining('tiles must be an array of tiles, of levels 0 to 40');
    expect((await seen()).confinement).toEqual({
      globals: [],
      permission: 'denied',
      opened: false,
      refusals: [refusal, refusal],
    });
  });

  test('quits while busy, without running its queue or logging a failure', async () => {
    const { closing, quit, output, console } = await seen();
    expect(quit.threads).toBe(0);
    expect(closing.queued).toBeGreaterThan(0);
    expect(quit.completed).toBe(closing.completed);
    expect(console).toEqual([]);
    expect(output).not.toMatch(
      /Tile .* failed|BobbinError|Unhandled|Uncaught|handler for 'activity'/,
    );
  });
});
