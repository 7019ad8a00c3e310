import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inflateSync } from 'node:zlib';
import { loadKernels, loadTasks } from 'bobbin';
import { expect, onTestFinished, test } from 'vitest';
import { rank } from '../../examples/spelling/rank.js';
import { STACK_BYTES } from '../../examples/wasm/tasks.js';
import { built } from '../support/built.js';
import { makeFolder, output, root, run } from '../support/processes.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { makePool, range } from '../support/tools.js';
import { hasWabt } from '../support/wabt.js';

const example = (...args) => output(process.execPath, args.with(0, `examples/${args[0]}`));

test('the spelling search counts a swap as one edit, and agrees with the serial one', async () => {
  const printed = await example('spelling/main.js', 'recieve', 'Definately', 'bobbin');
  expect(printed).toMatch(/^recieve +.*\breceive\b.*\ndefinately +definitely\nbobbin +bobbin\n/);
  expect(printed).toMatch(
    /274,\d{3} words.*equal the serial ones.*\nC, serial +\d+ ms.*\nC, .* ms.*\nJavaScript, .* ms/,
  );
});

test('the spelling search suggests the likeliest word first', async () => {
  // More than five words that are one edit from "teh" come before "the" in the list.
  const meant = { dissapoint: 'disappoint', grammer: 'grammar', tommorow: 'tomorrow', teh: 'the' };
  const printed = await example('spelling/main.js', ...Object.keys(meant));
  const firsts = [...printed.matchAll(/^([a-z]+) +([a-z]+)/gm)].map(([, ...pair]) => pair);
  expect(Object.fromEntries(firsts)).toEqual(meant);
  expect(printed).toMatch(/^teh +(\w+, ){4}\w+$/m);
});

test.each([
  ['doubling a letter', 'diner', 'dinner', 'diver'],
  ['undoubling a letter', 'untill', 'until', 'untile'],
  ['swapping neighbours', 'form', 'from', 'fork'],
  ['changing one vowel for another', 'bat', 'bit', 'bad'],
  ['adding a vowel beside another', 'bred', 'bread', 'brew'],
  ['keeping the first letter', 'cat', 'cap', 'bat'],
])('the spelling search ranks %s above another edit', (_, query, likely, unlikely) => {
  expect(rank(query, [unlikely, likely])).toEqual([likely, unlikely]);
});

test('the spelling search sets each language against its own serial time', async () => {
  const printed = await example('spelling/main.js', 'recieve', 'wierd');
  const lines = [...printed.matchAll(/^(\w+), (serial|\d+ threads) +(\d+) ms +([\d.]+)x$/gm)].map(
    ([, language, how, ms, speedup]) => ({ language, how, ms: +ms, speedup: +speedup }),
  );
  const onPool = expect.stringMatching('threads');
  expect(lines).toMatchObject([
    { language: 'C', how: 'serial', speedup: 1 },
    { language: 'C', how: onPool },
    { language: 'JavaScript', how: 'serial', speedup: 1 },
    { language: 'JavaScript', how: onPool },
  ]);
  // Whatever the times are, a speedup is their quotient, within the rounding of all three.
  for (const [serial, { ms, speedup }] of [lines.slice(0, 2), lines.slice(2)]) {
    expect((speedup - 0.005) * (ms - 0.5)).toBeLessThanOrEqual(serial.ms + 0.5);
    expect((speedup + 0.005) * (ms + 0.5)).toBeGreaterThanOrEqual(serial.ms - 0.5);
  }
});

test.skipIf(!hasRedis)('the spelling search runs over two server processes', async () => {
  const env = { ...process.env, REDIS_URL: (await startRedis()).url };
  const printed = await output(
    process.execPath,
    ['examples/spelling/remote.js', 'definately', 'wierd'],
    { env },
  );
  const [, ...shares] =
    /^definately: definitely\nwierd: .*\n.* ran (\d+) blocks\n.* ran (\d+) blocks\n$/.exec(printed);
  expect(Number(shares[0]) + Number(shares[1])).toBe(2 * 17);
});

test('the spelling search refuses a word that is too long', async () => {
  const { code, stderr } = await run(process.execPath, [
    'examples/spelling/main.js',
    'x'.repeat(65),
  ]);
  expect([code, stderr]).toEqual([2, expect.stringMatching('^Expected a word of 1 to 64 bytes')]);
});

test('the example of priorities prints in order', async () => {
  const pages = [1, 2, 3].map((page) => `render page ${page}\n`).join('');
  expect(await example('priorities.js')).toBe(`answer the user\n${pages}tidy up\n`);
});

test('the example of thread init rolls fair dice', async () => {
  expect(await example('thread-init/main.js')).toBe('mean roll: 3.5\n');
});

test('the example server answers from its pool', async () => {
  const server = spawn(process.execPath, ['examples/server/main.js', '0'], { cwd: root });
  onTestFinished(() => server.kill());
  const url = `${await once(server.stdout, 'data')}`.trim();
  const response = await fetch(url, { method: 'POST', body: 'to be or not to be, '.repeat(9999) });
  expect(await response.json()).toMatchObject({
    distinct: 4,
    commonest: [
      ['to', 19_998],
      ['be', 19_998],
      ['or', 9999],
    ],
  });
  expect((await fetch(url)).status).toBe(400);
});

test('the example pipeline saves an outline that is black where the image is steep', async () => {
  const folder = makeFolder();
  const printed = await example('pipeline/main.js', folder);
  expect(printed).toMatch(/^(.*: fulfilled\n){9}mean slope: \d/);
  const [soft, outline] = ['soft.png', 'outline.png'].map((name) => {
    const lines = inflateSync(readFileSync(join(folder, name)).subarray(41, -16));
    return (x, y) => lines[y * 1025 + 1 + x];
  });
  const level = Number(/slope: (.*)/.exec(printed)[1]);
  const steep = (x, y) =>
    (Math.abs(soft(x + 1, y) - soft(x - 1, y)) + Math.abs(soft(x, y + 1) - soft(x, y - 1))) >> 1 >
    level;
  const columns = Array.from({ length: 1022 }, (_, i) => i + 1);
  const row = columns.map((x) => outline(x, 400));
  expect(row).toEqual(columns.map((x) => (steep(x, 400) ? 0 : 255)));
  expect(new Set(row).size).toBe(2);
});

test('the picture in the docs is of the example pipeline', async () => {
  const dot = await example('pipeline/main.js', '--dot');
  const svg = readFileSync(join(root, 'docs/pipeline.svg'), 'utf8');
  const all = (text, pattern) =>
    [...text.matchAll(pattern)].map(([, ...parts]) => parts.join()).sort();
  expect(all(svg, /<title>(n\d+)&#45;&gt;(n\d+)/g)).toEqual(all(dot, /(n\d+) -> (n\d+)/g));
  expect(all(svg, />([^<>]+)<\/text>/g)).toEqual(all(dot, /label="(.*?)"/g));
});

test.skipIf(spawnSync('cargo', ['--version']).status !== 0)(
  'the kernel in Rust scales an array',
  async () => {
    const cwd = makeFolder();
    cpSync(join(root, 'examples/rust'), cwd, { recursive: true });
    await output('cargo', ['build', '--release', '--offline'], { cwd });
    const { scale } = loadKernels(join(cwd, 'target/release/libscale.so'));
    const x = Float64Array.from(range(0, 1000));
    await makePool(2).submitLoop(0, x.length, scale.with(x, 2), { blocks: 7 });
    expect([...x]).toEqual(range(0, 1000).map((i) => 2 * i));
  },
);

test.skipIf(!hasWabt).each([
  ['aabc'.repeat(500_000), '2000000 bytes, 3 distinct, 1.500 bits a byte\n'],
  ['', '0 bytes, 0 distinct, 0.000 bits a byte\n'],
])('the WebAssembly example gives the entropy of file %#', async (text, printed) => {
  expect(await example('wasm/main.js', join(makeFolder({ text }), 'text'))).toBe(printed);
});

test.skipIf(!hasWabt)('the WebAssembly example gives each thread a stack of its own', async () => {
  const file = join(makeFolder(), 'histogram.wasm');
  await output('wat2wasm', ['--enable-threads', 'examples/wasm/histogram.wat', '-o', file]);
  const module = new WebAssembly.Module(readFileSync(file));
  const memory = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
  const [totals, text, stacks] = [0, 1024, 2048];
  const { instantiate, count } = loadTasks(join(root, 'examples/wasm/tasks.js'));
  const pool = makePool({ threads: 3, init: instantiate.with(module, memory, stacks) });
  await pool.broadcast(count.with(totals, text, text + 5));

  // Each thread has counted five zeros, and its table is still at the top of its stack.
  const cellAt = (address) => new Uint32Array(memory.buffer)[address / 4];
  expect([1, 2, 3].map((n) => cellAt(stacks + n * STACK_BYTES - 1024))).toEqual([5, 5, 5]);
  expect(cellAt(totals)).toBe(15);
});

test('the tour, which other systems run, ends', async () => {
  const printed = await output(process.execPath, ['test/package/tour.js', built('dice.so')]);
  expect(printed).toMatch(/^kernels\n(.*\n)+bobbin\/piscina\n$/);
});
