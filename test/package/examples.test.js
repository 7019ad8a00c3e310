import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { output, root, run } from '../support/processes.js';

const example = (...args) => output(process.execPath, args.with(0, `examples/${args[0]}`));

test('the spelling search counts a swap as one edit, and agrees with the serial one', async () => {
  const printed = await example('spelling/main.js', 'recieve', 'Definately', 'bobbin');
  expect(printed).toMatch(/^recieve +.*\breceive\b.*\ndefinately +definitely\nbobbin +bobbin\n/);
  expect(printed).toMatch(
    /274,\d{3} words.*equal the serial ones.*\nC, serial +\d+ ms.*\nC, .* ms.*\nJavaScript, .* ms/,
  );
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
