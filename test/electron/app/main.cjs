// The app under test. `--run=a,b` names the scenarios, after which it quits.
const { once } = require('node:events');
const { join } = require('node:path');
const { app, BrowserWindow, utilityProcess } = require('electron');
const { attempt, report, until } = require('./report.cjs');

const here = (file) => join(__dirname, file);
const NODE = { nodeIntegration: true, contextIsolation: false };

/** Gives `use` a page, and fails if that page's process dies or its preload script throws. */
async function withPage(preferences, use, file = 'page.html') {
  const window = new BrowserWindow({
    webPreferences: { sandbox: false, backgroundThrottling: false, ...preferences },
  });
  const page = window.webContents;
  const failed = new Promise((_, reject) => {
    page.on('render-process-gone', (_, how) => reject(new Error(JSON.stringify(how))));
    page.on('preload-error', (_, __, error) => reject(error));
  });
  try {
    const loaded = window.loadFile(here(file));
    return await Promise.race([failed, use(page, loaded, window)]);
  } finally {
    if (!window.isDestroyed()) window.destroy();
  }
}

/** Runs `code` in a page that has Node integration. In it, `load` requires a file of this app. */
function evaluate(page, code) {
  const load = `require('node:module').createRequire(${JSON.stringify(__filename)})`;
  return page.executeJavaScript(`(async (load) => { ${code} })(${load})`);
}

const LONG = 150_000;

function checkPreload(place, preferences) {
  const check = async (page, loaded) => {
    await loaded;
    page.send('check', place);
    return (await once(page.ipc, 'checked'))[1];
  };
  return attempt(
    place,
    () => withPage({ preload: here('preload.cjs'), ...preferences }, check),
    LONG,
  );
}

function withNode(name, use, file) {
  const whenLoaded = (page, loaded, window) => loaded.then(() => use(page, window));
  return attempt(name, () => withPage(NODE, whenLoaded, file), LONG);
}

async function reload(page) {
  page.reload();
  await once(page, 'did-finish-load');
}

function isRunning(pid) {
  return app.getAppMetrics().some((each) => each.pid === pid);
}

const scenarios = {
  main: () =>
    attempt('main process', () => require('./checks.cjs').runChecks('main process'), LONG),

  // It is left busy, for the quit.
  utility() {
    const child = utilityProcess.fork(here('utility.cjs'));
    const exit = once(child, 'exit').then(([code]) => [`exit code ${code}`]);
    const outcome = async () => (await Promise.race([once(child, 'message'), exit]))[0];
    return attempt('utility process', outcome, LONG);
  },

  renderer: () =>
    withNode('renderer', (page) =>
      evaluate(page, "return load('./checks.cjs').runChecks('renderer')"),
    ),

  preload: () => checkPreload('preload script', { contextIsolation: true }),

  async bare() {
    await checkPreload('preload script with no globals', { contextIsolation: false });
    await checkPreload('preload script that loads Bobbin late', {
      contextIsolation: false,
      additionalArguments: ['--require-late'],
    });
    for (const contextIsolation of [true, false]) {
      const sum = async (page, loaded) =>
        (await Promise.all([once(page.ipc, 'summed'), loaded]))[0][1];
      await attempt(`ES preload, contextIsolation: ${contextIsolation}`, () =>
        withPage({ preload: here('preload.mjs'), contextIsolation }, sum),
      );
    }
  },

  policy: () =>
    withNode(
      'no eval',
      (page) =>
        evaluate(
          page,
          `const { Channel, isolated } = load('bobbin');
          await new Promise((resolve) => setTimeout(resolve)); // executeJavaScript itself may eval
          const channel = new Channel();
          let sum = 0;
          for (let n = 0; n < 10000; n++) { channel.pushSync({ n: 1 }); sum += channel.popSync().n; }
          try { isolated(() => 1); } catch ({ code, message }) { return { code, message, sum }; }`,
        ),
      'strict.html',
    ),

  input: () =>
    withNode('input', async (page) => {
      await evaluate(page, "await load('./input.cjs').listen()");
      page.focus();
      // Chromium drops input until the page has been painted.
      await evaluate(page, 'for (const _ of [1, 2]) await new Promise(requestAnimationFrame)');
      for (let round = 1; round <= 3; round++) {
        for (const type of ['mouseDown', 'mouseUp'])
          page.sendInputEvent({ type, x: 20, y: 20, button: 'left', clickCount: 1 });
        for (const type of ['keyDown', 'keyUp']) page.sendInputEvent({ type, keyCode: 'A' });
      }
      return evaluate(
        page,
        `const { answers, onInput, storageCalls } = load('./input.cjs');
        await load('./report.cjs').until(() => answers.length === 6);
        const all = await Promise.all([...answers, scheduler.postTask(onInput)]);
        return { answers: all, storageCalls: [...storageCalls] };`,
      );
    }),

  async leave() {
    await withNode('reload', async (page) => {
      await evaluate(page, "await load('./busy.cjs').makeBusy('kernel at a reload')");
      await reload(page);
      return evaluate(
        page,
        "gc(); await new Promise((resolve) => setTimeout(resolve)); return new (load('bobbin').ThreadPool)(1).submitTask(() => 'ok')",
      );
    });
    await withNode('close', async (page, window) => {
      await evaluate(page, "await load('./busy.cjs').makeBusy('kernel at a close')");
      const pid = page.getOSProcessId();
      window.close();
      await until(() => !isRunning(pid));
      return 'ok';
    });
  },

  async reloads() {
    const reloadOften = async (page, loaded) => {
      await loaded;
      const pids = new Set();
      const countThreads = () => evaluate(page, "return load('./busy.cjs').countThreads()");
      const wanted = Number(app.commandLine.getSwitchValue('reloads'));
      let count = 0;
      for (; count < wanted; count++) {
        // A collection finds what earlier pages dropped, now that their environments have gone.
        if (count % 10 === 9) await evaluate(page, 'gc()');
        await evaluate(page, "await load('./busy.cjs').makeBusy('')");
        pids.add(page.getOSProcessId());
        // This shows that the count can see them. Each thread names itself as it starts.
        while (count === 0 && (await countThreads()) < 2);
        await reload(page);
      }
      const poolThreadsLeft = await countThreads();
      return { count, processes: pids.size, poolThreadsLeft };
    };
    await attempt('reloads', () => withPage(NODE, reloadOften), 4 * LONG);
  },

  dylib: () => attempt('dylib', () => require('bobbin').loadKernels(here('plugin.dylib'))),

  fuse: () =>
    attempt('fuse', async () => {
      const { loadTasks, ThreadPool } = require('bobbin');
      const task = loadTasks(here('tasks.mjs')).add.with(1, 2);
      const outcome = (runtime) =>
        new ThreadPool({ threads: 1, runtime })
          .submitTask(task)
          .catch(({ code, message }) => ({ code, message }));
      return { thread: await outcome('thread'), process: await outcome('process') };
    }),

  heap: () =>
    attempt('heap', async () => {
      const { loadTasks, ThreadPool } = require('bobbin');
      const { add, hoard } = loadTasks(here('tasks.mjs'));
      const outcome = async (runtime) => {
        const resourceLimits = { maxOldGenerationSizeMb: 32 };
        await using pool = new ThreadPool({ threads: 1, runtime, resourceLimits });
        const { code } = await pool.submitTask(hoard).catch((error) => error);
        return [code, await pool.submitTask(add.with(1, 2))];
      };
      return { thread: await outcome('thread'), process: await outcome('process') };
    }),

  // Leaves the main process and a window busy.
  async busy() {
    const { loadTasks, shared } = require('bobbin');
    const pool = await require('./busy.cjs').makeBusy('kernel at a quit');
    pool.resize(3);
    const started = shared(Int32Array, 1);
    pool.detachTask(loadTasks(here('tasks.mjs')).spin.with(started));
    await until(() => Atomics.load(started, 0));
    const window = new BrowserWindow({ webPreferences: NODE });
    await window.loadFile(here('page.html'));
    await evaluate(window.webContents, "await load('./busy.cjs').makeBusy('')");
  },
};

// Electron would show a dialog, and wait.
process.on('uncaughtException', (error) => {
  report('uncaught', error.stack);
  app.exit(1);
});
app.on('window-all-closed', () => {});
app.whenReady().then(async () => {
  try {
    for (const name of app.commandLine.getSwitchValue('run').split(',')) await scenarios[name]();
  } catch (error) {
    report('uncaught', error.stack);
  }
  if (app.commandLine.hasSwitch('exit')) app.exit(0);
  else app.quit();
});
