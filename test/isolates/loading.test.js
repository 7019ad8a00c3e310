// An isolate loads only the part of Bobbin that a plain task needs, until a task imports the rest.
import { readFileSync } from 'node:fs';
import { Channel, isolated, Latch, ThreadLocal } from 'bobbin';
import { expect, test } from 'vitest';
import { makePool } from '../support/tools.js';

const index = new URL('../../dist/index.js', import.meta.url).href;

// Vitest rewrites an import() that it can see.
const inIsolate = (body) => isolated(new Function(`return async (...args) => { ${body} }`)());

test.skipIf(process.versions.bun ?? process.versions.deno)(
  'it loads its entry and one file, without ThreadPool',
  async () => {
    const listScripts = inIsolate(`
    const session = new (process.getBuiltinModule('node:inspector').Session)();
    const urls = [];
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
    session.post('Debugger.enable');
    session.disconnect();
    return urls.filter((url) => url.startsWith(args[0]));`);
    const folder = new URL('.', index).href;
    expect(await makePool(1).submitTask(listScripts.with(folder))).toEqual([`${folder}isolate.cjs`, `${folder}core.cjs`]);
    const hasPool = (file) => /ThreadPool = class/.test(readFileSync(new URL(file, index)));
    expect(['core.cjs', 'api.cjs'].filter(hasPool)).toEqual(['api.cjs']);
  },
);

test("Bobbin's own objects arrive before the rest has loaded, and stay the same after", async () => {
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
