// What an `expose` function submits counts as a child of the task that has called it.
import { loadTasks, thisThread } from 'bobbin';
import { describe, expect, test } from 'vitest';
import * as guest from '../fixtures/guest.js';
import { closure, isolate, kernel, kinds } from '../support/kinds.js';
import { cells, error, makeGate, makePool, range, steps } from '../support/tools.js';
import { blockUntil } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/guest.js', import.meta.url));
const nested = loadTasks(new URL('../fixtures/life.js', import.meta.url));
const callers = [
  { name: 'an isolated task', kind: isolate, ask: (...args) => tasks.askThenNote.with(...args) },
  { name: 'a closure', kind: closure, ask: (...args) => guest.askThenNote.bind(null, ...args) },
];

describe.each(callers)('when $name in every slot awaits its owner', ({ kind, ask }) => {
  const askFromAll = (pool, count) =>
    Promise.all(range(0, count).map(() => pool.submitTask(ask(cells(2), 1))));

  describe.each(kinds)("the owner's function may await a $name", (child) => {
    test.each([
      ['alone', (pool) => pool.submitTask(child.span())],
      ['that is delayed', (pool) => pool.submitTask(child.span(), { delay: 5 })],
      [
        'after another',
        (pool) => pool.submitTask(child.span(), { after: pool.submitTask(kernel.span()) }),
      ],
      ['in a group', (pool) => pool.group({ limit: 1 }).submitTask(child.span())],
      ['in a batch', async (pool) => (await pool.invoke(child.span(), child.span()))[1]],
    ])('%s', async (_, submit) => {
      for (const threads of [1, 3]) {
        const pool = makePool({ threads, expose: { f: () => submit(pool) } });
        expect(await askFromAll(pool, 2 * threads)).toEqual(Array(2 * threads).fill('0 1'));
      }
    });

    test('in the group whose every permit the callers hold', async () => {
      const pool = makePool({ threads: 2, expose: { f: () => group.submitTask(child.span()) } });
      const group = pool.group({ limit: 1 });
      expect(await askFromAll(group, 3)).toEqual(Array(3).fill('0 1'));
    });

    test('while an unrelated task still waits for the slot', async () => {
      const trail = cells(5);
      const f = async () => {
        await pool.submitTask(child.note(trail, 1));
        await pool.submitTask(child.note(trail, 2));
      };
      const pool = makePool({ threads: 1, expose: { f } });
      await Promise.all([pool.submitTask(ask(trail, 3)), pool.submitTask(kind.note(trail, 4))]);
      // A closure yields its slot outright, as it does for a child of its own.
      const isStrict = kind === isolate || child === closure;
      expect(steps(trail).filter((step) => isStrict || step < 4)).toEqual(
        range(1, isStrict ? 5 : 4),
      );
    });
  });

  test('the function may await a map, while the pool closes or is paused', async () => {
    for (const control of ['close', 'pause']) {
      const gate = makeGate();
      const f = async () => {
        await closure.hold(gate)();
        return (await pool.map([1, 2, 3], nested.whoAmI)).length;
      };
      const pool = makePool({ threads: 1, expose: { f } });
      const answers = askFromAll(pool, 1);
      await gate.reachedBy(1);
      pool[control]();
      gate.open();
      expect(await answers).toEqual([3]);
    }
  });

  test('the function is still no task itself, and what it leaves behind has no parent', async () => {
    let later;
    const f = () => {
      later = answered.then(() => pool.submitTask(kernel.span()));
      return [thisThread.index, thisThread.pool];
    };
    const pool = makePool({ threads: 1, expose: { f } });
    const answered = pool
      .submitTask(ask(cells(2), 1))
      .then((answer) => pool.close().then(() => answer));
    expect(await answered).toEqual([undefined, undefined]);
    await expect(later).rejects.toEqual(error('CLOSED'));
  });
});

test("a child's own child gets the slot too", async () => {
  const expose = {
    f: () => pool.submitTask(nested.askInChild.with('g')),
    g: () => pool.submitTask(isolate.span()),
  };
  const pool = makePool({ threads: 1, expose });
  expect(await pool.submitTask(tasks.askThenNote.with(cells(2), 1))).toBe('0 1');
});

describe.each(kinds)('getSync on a $name', (kind) => {
  test.each([
    ['its group', (group) => group],
    ["its group's parent", (group) => group.group()],
  ])('is a deadlock error while callers of the owner hold every permit of %s', async (_, inner) => {
    const pool = makePool({ threads: 3, expose: { f: () => 1 } });
    const group = pool.group({ limit: 2 });
    const callers = group.submitSequence(0, 2, tasks.askThenNote.with(cells(3)));
    blockUntil(() => pool.tasksRunning === 2);
    const behind = inner(group).submitTask(kind.span());
    expect(() => behind.getSync()).toThrow(error('DEADLOCK', 'thisThread.owner'));
    expect(await Promise.all([callers, behind])).toEqual([[1, 1], '0 1']);
  });
});
