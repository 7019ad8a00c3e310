import fc from 'fast-check';
import { describe, test } from 'vitest';
import { loads, stances } from '../fixtures/life-busy.js';
import { batches, play, ROUNDS } from '../support/rounds.js';

const upTo = (ms) => fc.nat(10 * ms).map((tenths) => tenths / 10);
const rarely = (arbitrary, otherwise = fc.constant(null)) =>
  fc.oneof({ arbitrary, weight: 1 }, { arbitrary: otherwise, weight: 5 });
const without = (table, ...names) => Object.keys(table).filter((name) => !names.includes(name));
const OWNERS = ['resetting', 'resizing'];

const busy = (stanceNames, more) =>
  fc.record(
    {
      loads: fc.uniqueArray(fc.constantFrom(...Object.keys(loads)), { minLength: 1, maxLength: 3 }),
      stance: fc.constantFrom(...stanceNames),
      warm: fc.boolean(),
      lingers: fc.boolean(),
      delay: upTo(10),
      ...more,
    },
    { noNullPrototype: true },
  );

const owning = {
  hooks: fc.constantFrom(
    null,
    null,
    null,
    'kernel',
    'kernel',
    'closure',
    'closure',
    'isolated task',
  ),
  elastic: fc.boolean(),
  traced: fc.boolean(),
};
const borrowing = { borrows: fc.constant(true), serves: fc.boolean() };

describe.each([
  ['owns a busy pool', 0.6, busy(without(stances), owning)],
  [
    'has shared its pool',
    0.1,
    busy(without(stances, 'closing'), { ...owning, shares: fc.constant(true) }),
  ],
  ["borrows or serves another's pool", 0.3, busy(without(stances, ...OWNERS), borrowing)],
  ['is still loading', 0.1, busy(['awaiting'], { ...owning, loading: upTo(150) })],
])('a Worker that %s is terminated', (_, share, plan) => {
  test.each(batches(plan, share * ROUNDS))('batch %#', ({ plans }) =>
    play('life-terminating.js', plans),
  );
});

describe('an isolate is killed', () => {
  const inTask = without(stances, ...OWNERS, 'closing', 'waitSync');
  const booting = rarely(upTo(100));
  const fromOutside = busy(inTask, {
    death: fc.constantFrom('killAfter', 'terminate'),
    importing: fc.boolean(),
    booting,
  });
  const byItself = busy(['awaiting', 'starting'], {
    death: rarely(
      fc.constant('the heap limit'),
      fc.constantFrom('process.exit', 'a throw from a timer', 'an unhandled rejection'),
    ),
    booting,
  });
  test.each(batches(fc.oneof(fromOutside, byItself), ROUNDS))('batch %#', ({ plans }) =>
    play('life-killing.js', plans),
  );
});
