// Serverless platforms and Next.js deploy only the files that @vercel/nft finds.
import { cpSync, mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { nodeFileTrace } from '@vercel/nft';
import { expect, test } from 'vitest';
import { cleanExit, installCopy, makeFolder, run } from '../support/processes.js';

/** Uses files that Bobbin loads on demand. */
async function main({ isolated, loadLibrary, ThreadPool, callback }, Piscina, tasks) {
  const pool = new ThreadPool({ threads: 1, recycle: { tasks: 100 } });
  const children = new ThreadPool({ threads: 1, runtime: 'process' });
  const square = isolated((n) => n * n);
  const { abs } = loadLibrary(['libc.so.6', 'libc.so'], { abs: '(n: i32) -> i32' });
  const results = [
    await pool.submitTask(abs.with(-1)),
    await pool.submitTask(square.with(2)),
    await children.submitTask(square.with(3)),
    await pool.submitTask(isolated((f) => f()).with(callback(() => 4))),
    await new Piscina({ filename: tasks, maxThreads: 1 }).run(),
  ];
  console.log(results.join());
}

const sources = {
  'main.mjs': `import * as bobbin from 'bobbin';
    import Piscina from 'bobbin/piscina';
    (${main})(bobbin, Piscina, new URL('./tasks.js', import.meta.url).href);`,
  'main.cjs': `(${main})(require('bobbin'), require('bobbin/piscina'), __dirname + '/tasks.js');`,
  'tasks.js': `module.exports = () => require('./neighbour.js');`,
  'neighbour.js': 'module.exports = 5;',
};

const trace = async (base, file) => [...(await nodeFileTrace([join(base, file)], { base })).fileList];

test.each([
  ['main.mjs', 'a prebuild'],
  ['main.cjs', 'a build from source'],
])('the files traced from %s, with %s, are enough to run it', async (file, addon) => {
  const base = installCopy(makeFolder(sources));
  if (addon !== 'a prebuild') {
    const at = (path) => join(base, 'node_modules/bobbin', path);
    mkdirSync(at('build/Release'), { recursive: true });
    const prebuild = `prebuilds/${process.platform}-${process.arch}/node.napi.node`;
    renameSync(at(prebuild), at('build/Release/bobbin.node'));
  }
  const deployed = makeFolder();
  for (const each of await trace(base, file)) cpSync(join(base, each), join(deployed, each));
  expect(await run(process.execPath, [join(deployed, file)])).toEqual(cleanExit('1,4,9,4,5\n'));
});

test('each entry point leads to every file that may be loaded, and only one to BullMQ', async () => {
  const entries = ['bobbin', 'bobbin/kernels', 'bobbin/piscina', 'bobbin/bullmq'];
  const base = installCopy(
    makeFolder({
      'node_modules/bullmq/index.js': '',
      ...Object.fromEntries(entries.map((id, i) => [`${i}.mjs`, `import '${id}';`])),
      ...Object.fromEntries(entries.map((id, i) => [`${i}.cjs`, `require('${id}');`])),
    }),
  );
  const onDemand = [
    ...['actors', 'callbacks', 'child', 'isolate', 'libraries', 'processes', 'recycling'].map(
      (name) => `${name}.cjs`,
    ),
    'thread-local.js',
  ].map((name) => `node_modules/bobbin/dist/${name}`);
  const cache = {};
  for (const [i, id] of entries.entries()) {
    for (const file of [`${i}.mjs`, `${i}.cjs`]) {
      const { fileList } = await nodeFileTrace([join(base, file)], { base, cache });
      expect(onDemand.filter((each) => !fileList.has(each)), `${id} from ${file}`).toEqual([]);
      expect(fileList.has('node_modules/bullmq/index.js')).toBe(id === 'bobbin/bullmq');
    }
  }
});
