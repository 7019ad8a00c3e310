import { expect, test } from 'vitest';
import { output, run } from '../support/processes.js';

const example = (...args) => output(process.execPath, args.with(0, `examples/${args[0]}`));

test('the spelling search counts a swap as one edit, and agrees with the serial one', async () => {
  const printed = await example('spelling/main.js', 'recieve', 'Definately', 'bobbin');
  expect(printed).toMatch(/^recieve +.*\breceive\b.*\ndefinately +definitely\nbobbin +bobbin\n/);
  expect(printed).toMatch(
    /274,\d{3} words.*equal the serial ones.*\nserial: \d+ ms\npool: +\d+ ms/,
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
