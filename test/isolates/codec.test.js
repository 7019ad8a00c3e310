import { runInNewContext } from 'node:vm';
import { loadTasks } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { pack, unpack } from '../../dist/internals.js';
import { portray } from '../fixtures/values.js';
import { build, bytes, EDGES, graphs, text } from '../support/arbitraries.js';
import { cleanExit, evaluating, run, script } from '../support/processes.js';
import { makePool, range } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/values.js', import.meta.url));

class Point {
  x = 1;
  #hidden = 2;
  get y() {
    return this.#hidden;
  }
}

/** Each gives a function from a value to portraits of it at every place where it arrives. */
const routes = {
  'in a packet': () => (value) => [portray(unpack(pack('value', value)))],
  'to an isolate and back': () => {
    const pool = makePool(1);
    return async (value) => {
      const [there, back] = await pool.submitTask(tasks.portrayAndEcho.with(value));
      return [there, portray(back)];
    };
  },
};

describe.each(Object.keys(routes))('%s', (route) => {
  function makeCheck() {
    const send = routes[route]();
    return async (value) => {
      const expected = portray(structuredClone(value));
      for (const portrait of await send(value)) expect(portrait).toBe(expected);
    };
  }

  test('any graph of values arrives as structuredClone would copy it', async () => {
    const check = makeCheck();
    await fc.assert(
      fc.asyncProperty(graphs, (nodes) => check(build(nodes))),
      { numRuns: 300 },
    );
  });

  test('strings, keys and buffers are whole on each side of every threshold', async () => {
    const check = makeCheck();
    for (const length of EDGES) {
      await check(bytes(length));
      for (const last of ['z', '\xff', '\u0100', '\ud800'])
        await check({ [text(length, last)]: text(length, last) });
    }
  });

  test('a value is whole wherever in it the 64 KiB page ends', async () => {
    const check = makeCheck();
    const filler = Array(16).fill(text(4085, 'z'));
    const tail = [0.5, 'short', text(40, '\u0100'), bytes(9), text(5000, 'z')];
    for (const length of range(0, 140)) await check([filler, text(length, 'z'), tail]);
  });

  test('rarer values arrive as structuredClone would copy them', async () => {
    const check = makeCheck();
    const shapes = range(0, 3000).map((i) => ({ [`key${i % 1500}`]: i, [i % 20]: i }));
    for (const value of [
      [new Point(), new Point()],
      [new (class extends Map {})([[1, 2]]), new (class extends Float32Array {})(2)],
      runInNewContext('[{}, [1], new Map([[1, 2]]), new Date(5), /a/g, new Int16Array([1, 2])]'),
      Object.defineProperties({ [Symbol('s')]: 1 }, { hidden: { value: 1 } }),
      Object.assign([], { 4294967294: 'last' }),
      /b(?<c>c)/.exec('abc'),
      new ArrayBuffer(4, { maxByteLength: 16 }),
      [shapes, shapes.toReversed()],
    ])
      await check(value);
  });

  test('a shape that comes often is still exact, whatever its keys are', async () => {
    const check = makeCheck();
    const odd = ['"}; throw 1; //', "'", '\\', '\n\u2028', '\ud800', '', '7', 'then', 'toString'];
    for (const keys of [odd, ['a', '__proto__']]) {
      const often = range(0, 400).map((i) => Object.fromEntries(keys.map((key) => [key, i / 2])));
      const last = often.at(-1);
      last[keys[0]] = [last, often[0], often.at(-2)];
      await check(often);
    }
  });

  test('short strings stay apart, though there are more of them than are remembered', async () => {
    const words = range(0, 3000).map((i) => (i * 7919).toString(36));
    await makeCheck()([words, words.toReversed()]);
  });

  test('an object that only inherits from a built-in class does not spoil the real ones', async () => {
    const check = makeCheck();
    const foreign = runInNewContext('new Date(5)');
    for (const real of [new Date(5), /a/g, Object(1), Object('a'), Object(true), foreign])
      await check([Object.create(Object.getPrototypeOf(real)), real]);
  });

  test('an instance with a toStringTag shares objects with the rest of the value', async () => {
    class Money {
      digits = [1, 2];
      get [Symbol.toStringTag]() {
        return 'Money';
      }
    }
    const money = new Money();
    await makeCheck()([money, money.digits]);
  });
});

test('a shape that comes often arrives where code may not be made from strings', async () => {
  const main = async ({ Channel }) => {
    const channel = new Channel();
    await channel.push(Array.from({ length: 400 }, (_, i) => ({ i })));
    console.log(JSON.stringify((await channel.pop()).at(-1)));
  };
  const args = evaluating(script(main), '--disallow-code-generation-from-strings');
  expect(await run(process.execPath, args)).toEqual(cleanExit('{"i":399}\n'));
});
