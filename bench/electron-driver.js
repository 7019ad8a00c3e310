// Electron's entry for electron.js, beside a copy of the example in app/. It writes rounds.json.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { loadTasks, Priority, pools } from 'bobbin';
import { app } from 'electron';
import './app/main.js';

const ROUNDS = Number(process.env.BOBBIN_ROUNDS);
const ROUND_MS = 2000;
const LIMIT_MS = 60_000 * (ROUNDS + 1);

const pool = pools().get('tiles');
const { paintTile } = loadTasks(new URL('./app/tasks.js', import.meta.url));
let page;

/** Calls a self-contained function in the page. */
const inPage = (fn, ...args) => page.executeJavaScript(`(${fn})(...${JSON.stringify(args)})`);

/**
 * Runs in the page. It scrolls at every frame, so that the whole canvas is drawn again: to and fro
 * within a tile, or else steadily at this angle. Gives the gaps between the frames.
 */
async function scroll(ms, angle) {
  const canvas = document.getElementById('view');
  const gaps = [];
  const start = await new Promise(requestAnimationFrame);
  for (let last = start; last - start < ms; ) {
    const [deltaX, deltaY] =
      angle === null
        ? [gaps.length % 16 < 8 ? 4 : -4, 0]
        : [12 * Math.cos(angle), 12 * Math.sin(angle)];
    canvas.dispatchEvent(new WheelEvent('wheel', { deltaX, deltaY }));
    const now = await new Promise(requestAnimationFrame);
    gaps.push(now - last);
    last = now;
  }
  return gaps;
}

/** Goes to the view where every round starts, and waits until the pool has nothing left to do. */
async function settle() {
  await inPage(async () => {
    [...document.querySelectorAll('button')]
      .find((each) => each.textContent === 'Seahorse')
      .click();
    await new Promise(requestAnimationFrame);
    await window.explorer.activity();
  });
  await pool.wait();
}

/** Keeps the queue full behind the window's own tiles, however fast the machine is. */
function saturate(signal) {
  const work = paintTile.with(9, -764, -116);
  const submit = () =>
    pool.submitTask(work, { priority: Priority.lowest, signal }).then(submit, (error) => {
      if (!signal.aborted) throw error;
    });
  for (let i = 0; i < 16 * pool.threadCount; i++) submit();
}

/** `load` is the share of the round that the pool's threads spent in tasks. */
async function round({ busy, angle = null }) {
  await settle();
  const stop = new AbortController();
  if (busy) {
    saturate(stop.signal);
    while (pool.tasksRunning < pool.threadCount) await setTimeout(5);
  }
  const before = pool.stats();
  const gaps = await inPage(scroll, ROUND_MS, angle);
  const after = pool.stats();
  stop.abort();
  const worked = after.busy.reduce((sum, time, thread) => sum + time - before.busy[thread], 0);
  const load = worked / pool.threadCount / (after.timed - before.timed);
  return { gaps, load, completed: after.completed - before.completed };
}

async function measure(window) {
  page = window.webContents;
  await once(page, 'did-finish-load');
  await round({ busy: false }); // warms up

  const results = { idle: [], saturated: [], 'saturated, new tiles': [] };
  for (let i = 0; i < ROUNDS; i++) {
    results.idle.push(await round({ busy: false }));
    results.saturated.push(await round({ busy: true }));
    const angle = (2 * Math.PI * i) / ROUNDS;
    results['saturated, new tiles'].push(await round({ busy: true, angle }));
  }

  const size = window.getContentSize().join(' × ');
  // Where it may, as under root, Chromium raises its own priority, which flatters the window.
  const setting = `Electron ${process.versions.electron} at niceness ${getPriority()}, ${size} pixels, ${pool.threadCount} threads, ${ROUNDS} × ${ROUND_MS} ms a row`;
  writeFileSync(new URL('./rounds.json', import.meta.url), JSON.stringify({ setting, results }));
  window.close();
}

function fail(error) {
  console.error(error);
  app.exit(1);
}

app.once('browser-window-created', (_event, window) => measure(window).catch(fail));
setTimeout(LIMIT_MS, new Error(`The rounds took over ${LIMIT_MS} ms`), { ref: false }).then(fail);
