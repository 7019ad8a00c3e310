// An isolate loads only the part of Bobbin that a plain task needs, until a task imports the rest.
import { readFileSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Channel, isolated, Latch, loadTasks, ThreadLocal } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { cleanExit, installCopy, makeFolder, run } from '../support/processes.js';
import { makePool, needsThreads } from '../support/tools.js';

const index = new URL('../../dist/index.js', import.meta.url).href;

// Vitest rewrites an import() that it can see.
const inIsolate = (body) => isolated(new Function(`return async (...args) => { ${body} }`)());

test.skipIf(process.versions.bun ?? process.versions.deno)(
  'it loads its entry and one file, without ThreadPool',
  async () => {
    needsThreads("a Worker's entry");
    const listScripts = inIsolate(`
    const session = new (process.getBuiltinModule('node:inspector').Session)();
    const urls = [];
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
    session.post('Debugger.enable');
    session.disconnect();
    return urls.filter((url) => url.startsWith(args[0]));`);
    const folder = new URL('.', index).href;
    expect(await makePool(1).submitTask(listScripts.with(folder))).toEqual([
      `${folder}isolate.cjs`,
      `${folder}core.cjs`,
    ]);
    const hasPool = (file) => /ThreadPool = class/.test(readFileSync(new URL(file, index)));
    expect(['core.cjs', 'api.cjs'].filter(hasPool)).toEqual(['api.cjs']);
  },
);

test("Bobbin's own objects arrive before the rest has loaded, and stay the same after", async () => {
  needsThreads('shared memory');
  const pool = makePool(1);
  const [channel, latch, local] = [new Channel(), new Latch(1), new ThreadLocal(() => [])];
  const use = inIsolate(`
    const [channel, latch, local, index] = args;
    local.value.push('before');
    await channel.push('sent');
    latch.countDown();
    const { Channel, thisThread, ThreadPool } = await import(index);
    const { pool } = thisThread;
    local.value.push('after');
    return [channel instanceof Channel, pool instanceof ThreadPool, ThreadPool.from(pool.share()) === pool];`);
  expect(await pool.submitTask(use.with(channel, latch, local, index))).toEqual([true, true, true]);
  await latch.wait();
  expect(await channel.pop()).toBe('sent');
  expect(await local.values(pool)).toEqual([['before', 'after']]);
});

describe('an isolate has one copy of Bobbin', () => {
  const tasks = `import { createRequire } from 'node:module';
    export async function slot() { return (await import('bobbin')).thisThread.index; }
    export const push = (channel) => channel.push('sent');
    export function clearCache() {
      const { cache } = createRequire(import.meta.url);
      for (const file of Object.keys(cache)) delete cache[file];
    }`;
  const main = (body) => `import { Channel, loadTasks, ThreadPool } from 'bobbin';
    const tasks = loadTasks(new URL('./tasks.mjs', import.meta.url));
    const pool = new ThreadPool(1);
    const channel = new Channel();
    ${body}
    await pool.submitTask(tasks.push.with(channel));
    console.log([channel.tryPop(), await pool.submitTask(tasks.slot)].join());`;

  test('after a task has cleared the cache of require', async () => {
    const body = 'await pool.submitTask(tasks.clearCache);';
    const folder = installCopy(makeFolder({ 'tasks.mjs': tasks, 'main.mjs': main(body) }));
    expect(await run(process.execPath, [join(folder, 'main.mjs')])).toEqual(cleanExit('sent,0\n'));
  });

  test.skipIf(process.versions.bun ?? process.versions.deno)(
    'when it is linked, and Node preserves links',
    async () => {
      const folder = installCopy(makeFolder({ 'tasks.mjs': tasks, 'main.mjs': main('') }));
      renameSync(join(folder, 'node_modules/bobbin'), join(folder, 'linked'));
      symlinkSync(join(folder, 'linked'), join(folder, 'node_modules/bobbin'));
      const args = ['--preserve-symlinks', join(folder, 'main.mjs')];
      expect(await run(process.execPath, args)).toEqual(cleanExit('sent,0\n'));
    },
  );

  test('and tries again if the features could not be loaded', async () => {
    const body = `const { renameSync } = process.getBuiltinModule('node:fs');
      const api = import.meta.dirname + '/node_modules/bobbin/dist/api.cjs';
      renameSync(api, api + '.away');
      const failures = [pool.submitTask(tasks.push.with(channel)), pool.map([1], tasks.push)];
      console.log((await Promise.allSettled(failures)).map(({ reason }) => reason.code).join());
      renameSync(api + '.away', api);
      await pool.map([channel], tasks.push);
      channel.tryPop();`;
    const folder = installCopy(makeFolder({ 'tasks.mjs': tasks, 'main.mjs': main(body) }));
    expect(await run(process.execPath, [join(folder, 'main.mjs')])).toEqual(
      cleanExit('ERR_BOBBIN_LOAD,ERR_BOBBIN_LOAD\nsent,0\n'),
    );
  });
});

test.skipIf(process.versions.bun ?? process.versions.deno)(
  "a task does not take the isolate's entry for the program's main module",
  async () => {
    const folder = makeFolder({ 'a.cjs': 'exports.main = () => [process.argv, require.main];' });
    const { main } = loadTasks(join(folder, 'a.cjs'));
    expect(await makePool(1).submitTask(main)).toEqual([[process.execPath], undefined]);
  },
);
