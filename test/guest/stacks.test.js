import { loadTasks } from 'bobbin';
import { describe, expect, test } from 'vitest';
import * as guest from '../fixtures/guest.js';
import { kernel } from '../support/kinds.js';
import { error, makePool } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/guest.js', import.meta.url));
const failureOf = (future) => future.then(expect.unreachable, (reason) => reason);
/** The function of each frame. */
const framesOf = ({ stack }) =>
  [...stack.matchAll(/^ {4}at (?:async )?(<task .*>|\S+)/gm)].map(([, name]) => name);
const OWN_FRAMES = /(core|api)\.cjs|node:async_hooks/;

describe.each([
  ['an isolated task', tasks],
  ['a closure', { ...guest }],
])('the stack of an error from %s', (_, { throwDeep, throwLater }) => {
  test("has the user's frames, and then the task's name or label", async () => {
    const pool = makePool(1);
    const failures = await Promise.all([
      failureOf(pool.submitTask(throwDeep)),
      failureOf(pool.submitTask(throwLater, { label: 'row\n7' })),
      failureOf(pool.submitSequence(0, 1, throwDeep)),
    ]);
    expect(failures.map(framesOf)).toEqual([
      ['parse', expect.stringContaining('throwDeep'), '<task throwDeep>'],
      ['parse', expect.stringContaining('throwLater'), '<task row 7>'],
      ['parse', expect.stringContaining('throwDeep'), '<task throwDeep>'],
    ]);
  });

  test.each([
    ['a task', (pool) => pool.submitTask(throwLater)],
    ['a map', (pool) => pool.map([1], throwLater)],
    [
      'a detached task',
      (pool) => new Promise((_, reject) => pool.on('error', reject).detachTask(throwLater)),
    ],
  ])("has the submitter's frames too with callerStacks, for %s", async (_, submit) => {
    const handleRequest = (pool) => failureOf(submit(pool));
    expect((await handleRequest(makePool(1))).stack).not.toContain('handleRequest');
    const { stack } = await handleRequest(makePool({ threads: 1, callerStacks: true }));
    expect(stack).toMatch(/at parse .*at <task .*at handleRequest /s);
    expect(stack).not.toMatch(OWN_FRAMES);
  });
});

test("with callerStacks, a kernel's failure and a timeout have the submitter's frames", async () => {
  const pool = makePool({ threads: 1, callerStacks: true, killAfter: 0 });
  const handleRequest = (...args) => failureOf(pool.submitTask(...args));
  const failures = [
    await handleRequest(kernel.failFrom(0)),
    await handleRequest(guest.hang, { timeout: 1 }),
  ];
  expect(failures).toEqual([error('KERNEL'), error('TIMEOUT')]);
  for (const failure of failures) expect(framesOf(failure)[0]).toBe('handleRequest');
});

test('an error that many tasks throw does not grow, and one that is frozen is left alone', async () => {
  const pool = makePool({ threads: 1, callerStacks: true });
  const raise = (thrown) => failureOf(pool.submitTask(() => Promise.reject(thrown)));
  const { stack } = await raise(new Error('often'));
  const [often, frozen] = [new Error('often'), Object.freeze(new Error('frozen'))];
  const first = (await raise(often)).stack;
  expect(stack).toContain('<task anonymous>');
  expect((await raise(often)).stack).toBe(first);
  expect(await raise(frozen)).toBe(frozen);
});
