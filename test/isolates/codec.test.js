import { readFileSync } from 'node:fs';
import { runInNewContext, runInThisContext } from 'node:vm';
import { loadTasks } from 'bobbin';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  Decoder,
  Encoder,
  Page,
  pack,
  READS_BEFORE_COMPILING,
  Tag,
  unnamed,
  unpack,
} from '../../dist/internals.js';
import { values as jobValues } from '../fixtures/job-values.js';
import { portray } from '../fixtures/values.js';
import { build, bytes, EDGES, graphs, text } from '../support/arbitraries.js';
import { cleanExit, evaluating, inProcess, run, script } from '../support/processes.js';
import { inProcesses } from '../support/runtime.js';
import { error, makePool, needsThreads, range } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/values.js', import.meta.url));

/** Enough objects of one shape that the last are made by a compiled builder. */
const OFTEN = READS_BEFORE_COMPILING + 100;

/** Short strings, with lengths on each side of those at which batches start and end. */
const shortText = fc
  .tuple(
    fc.oneof(fc.nat(30), fc.constantFrom(0, 85, 95, 96, 97, 127, 128, 254, 255, 256)),
    fc.constantFrom('a', 'b', 'c', '\xff', '\u0100', '\ud800'),
    fc.constantFrom('', '', '\udc00'),
  )
  .map(([length, last, first]) => first + text(length, last));
const texts = fc.array(shortText, { maxLength: 30, size: 'max' });

class Point {
  x = 1;
  #hidden = 2;
  get y() {
    return this.#hidden;
  }
}

const deleter = () => ({
  before: 'text',
  get a() {
    delete this.b;
    return 1;
  },
  b: 2,
  c: undefined,
});

/** Each makes a value that loses a property while it is read. */
const deleters = {
  'of an object': deleter,
  'of an object that comes again': () => Array(2).fill(deleter()),
  'of a shape that comes often': () => range(0, OFTEN).map(deleter),
  'of an array': () =>
    Object.defineProperties(
      Object.assign([0], { a: 1, b: 2 }),
      Object.getOwnPropertyDescriptors(deleter()),
    ),
};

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
      new ArrayBuffer(4, inProcesses ? {} : { maxByteLength: 16 }),
      [shapes, shapes.toReversed()],
    ])
      await check(value);
  });

  test('a shape that comes often is still exact, whatever its keys are', async () => {
    const check = makeCheck();
    const odd = ['"}; throw 1; //', "'", '\\', '\n\u2028', '\ud800', '', '7', 'then', 'toString'];
    for (const keys of [odd, ['a', '__proto__']]) {
      const often = range(0, OFTEN).map((i) => Object.fromEntries(keys.map((key) => [key, i / 2])));
      const last = often.at(-1);
      last[keys[0]] = [last, often[0], often.at(-2)];
      await check(often);
    }
  });

  test('short strings are whole wherever their batches start and end', async () => {
    const check = makeCheck();
    const mixed = (list) => list.map((each, i) => [each, Object(each), new Set([each]), 7n][i % 4]);
    await fc.assert(
      fc.asyncProperty(texts, texts, (first, second) =>
        check({ first, pattern: /a/g, mixed: mixed(second), ...second }),
      ),
    );
  });

  test('objects keep their keys in order, however many shapes start alike', async () => {
    const check = makeCheck();
    const keys = fc.shuffledSubarray(['name', '', '3', '__proto__', 'tags']);
    const record = (list, i) => Object.fromEntries(['id', ...list].map((key) => [key, key + i]));
    await fc.assert(
      fc.asyncProperty(fc.array(keys, { maxLength: 100, size: 'max' }), (lists) =>
        check(lists.map(record)),
      ),
    );
  });

  test('an object that comes again is the same one, among few objects and among many', async () => {
    const check = makeCheck();
    await fc.assert(
      fc.asyncProperty(fc.array(fc.nat(79), { maxLength: 200, size: 'max' }), (picks) => {
        const objects = range(0, 80).map((i) => [{ i }, [i], new Date(i)][i % 3]);
        return check(picks.map((i) => objects[i]));
      }),
    );
  });

  test('short strings stay apart, though there are more of them than are remembered', async () => {
    const words = range(0, 3000).map((i) => (i * 7919).toString(36));
    await makeCheck()([words, words.toReversed(), Object.fromEntries(words.map((w) => [w, 0]))]);
  });

  test('an object that only inherits from a built-in class does not spoil the real ones', async () => {
    const check = makeCheck();
    const foreign = runInNewContext('new Date(5)');
    for (const real of [new Date(5), /a/g, Object(1), Object('a'), Object(true), foreign])
      await check([Object.create(Object.getPrototypeOf(real)), real]);
  });

  test('a built-in object is known for what it is, whatever its prototype', async () => {
    needsThreads('resizable buffers');
    const check = makeCheck();
    const source = `[new Date(5), new Map([[1, 2]]), new Set([1]), /a/g, Object(1), Object(1n),
      new ArrayBuffer(2), new ArrayBuffer(2, { maxByteLength: 4 }), new DataView(new ArrayBuffer(2))]`;
    await check(new Point());
    for (const prototype of [null, Object.prototype, Point.prototype, {}, Date.prototype])
      for (const run of [runInThisContext, runInNewContext])
        await check(run(source).map((value) => Object.setPrototypeOf(value, prototype)));
    const withKeys = [Object.assign(new Map([[1, 2]]), { a: 1 }), Int16Array.of(1), Object('ab')];
    await check(withKeys.map((value) => Object.setPrototypeOf(value, null)));
  });

  test.each(Object.keys(deleters))(
    'a property that a getter deletes is left out: %s',
    async (name) => {
      const expected = portray(structuredClone(deleters[name]()));
      for (const portrait of await routes[route]()(deleters[name]()))
        expect(portrait).toBe(expected);
    },
  );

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
  const main = async ({ Channel }, length) => {
    const channel = new Channel();
    await channel.push(Array.from({ length }, (_, i) => ({ i })));
    console.log(JSON.stringify((await channel.pop()).at(-1)));
  };
  const args = evaluating(script(main, OFTEN), '--disallow-code-generation-from-strings');
  expect(await run(process.execPath, args)).toEqual(cleanExit(`{"i":${OFTEN - 1}}\n`));
});

test('the arguments of a task share batches of strings', async () => {
  const pool = makePool(1);
  await fc.assert(
    fc.asyncProperty(fc.array(fc.oneof(shortText, texts)), async (args) => {
      expect(await pool.submitTask(tasks.echoAll.with(...args))).toEqual(args);
    }),
  );
});

test('a property that an error leaves out takes its strings and objects with it', () => {
  const boxes = (list) => list.map((text) => ({ text }));
  fc.assert(
    fc.property(texts, texts, texts, (...lists) => {
      const [before, lost, after] = lists.map(boxes);
      const failure = Object.assign(new Error('why'), {
        lost: [lost, lost.toReversed(), () => {}],
      });
      const rest = [after, lost, lost.toReversed(), before.toReversed()];
      const [first, copy, last] = unpack(pack('value', [before, failure, rest]));
      expect([copy.message, Object.keys(copy)]).toEqual(['why', []]);
      expect(portray([first, last])).toBe(portray(structuredClone([before, rest])));
    }),
  );
});

test('a short string that is kept does not keep the rest of its payload alive', async () => {
  const main = async ({ Channel }) => {
    const channel = new Channel();
    const strings = Array.from({ length: 4000 }, (_, i) => `${i}`.padEnd(50, '.'));
    const kept = [];
    const heapAfter = async (trips) => {
      for (let i = 0; i < trips; i++) {
        await channel.push(strings);
        kept.push((await channel.pop())[i]);
      }
      globalThis.gc();
      return process.memoryUsage().heapUsed;
    };
    const before = await heapAfter(5);
    console.log((await heapAfter(100)) - before < 2 ** 22, kept.length); // the payloads are 20 MB
  };
  expect(await inProcess(main)).toEqual(cleanExit('true 105\n'));
});

describe('the ids of shapes', () => {
  /** Ids belong to the process, so each test starts its own. */
  function withInternals(main) {
    const url = JSON.stringify(new URL('../../dist/internals.js', import.meta.url));
    const source = `import * as internals from ${url}; (${main})(internals);`;
    return run(process.execPath, evaluating(source, '--expose-gc'));
  }

  test('go at once to the first shapes, though they start with the same key', async () => {
    const main = ({ pack, Tag }) => {
      const records = Array.from({ length: 100 }, (_, i) => ({ id: i, [`key${i}`]: i }));
      const hasId = (record) => pack('', record).bytes[0] === Tag.known;
      console.log(records.every(hasId), records.every(hasId));
    };
    expect(await withInternals(main)).toEqual(cleanExit('true true\n'));
  });

  test('are not used up by dictionaries, which take no memory for good', async () => {
    const main = ({ native, pack, Tag }) => {
      let next = 0;
      const heapAfter = (count) => {
        for (let i = 0; i < count; i++) pack('', { [`${next++}`.padEnd(200, '.')]: 0 });
        globalThis.gc();
        return process.memoryUsage().heapUsed;
      };
      const before = heapAfter(1000);
      const growth = heapAfter(60_000) - before;
      const tags = Array.from({ length: 30 }, () => pack('', { a: 1, b: 2 }).bytes[0]);
      console.log(growth < 2 ** 23, native.intern('next') < 300, Tag[tags[0]], Tag[tags.at(-1)]);
    };
    expect(await withInternals(main)).toEqual(cleanExit('true true object known\n'));
  });

  test('run out, and objects still arrive', async () => {
    const main = ({ native, pack, unpack }) => {
      let whole = 0;
      for (let i = 0; i < 4500; i++) {
        const records = Array.from({ length: 20 }, (_, j) => ({ [`key${i}`]: j }));
        if (JSON.stringify(unpack(pack('', records))) === JSON.stringify(records)) whole++;
      }
      const ids = native.intern('next');
      console.log(whole, ids >= 4096 && ids < 4100);
    };
    expect(await withInternals(main)).toEqual(cleanExit('4500 true\n'));
  });
});

describe('bytes for another process', () => {
  const readForeign = (bytes) => new Decoder(new Page(bytes), 0, { foreign: true }).read();

  test('are those of version 1 of the job format, whatever has crossed here before', () => {
    const [{ data }] = JSON.parse(
      readFileSync(new URL('../fixtures/jobs-v1.json', import.meta.url)),
    );
    pack('value', [jobValues]);
    const encoder = new Encoder(new Page(new Uint8Array(64)), false, unnamed);
    encoder.foreign = true;
    encoder.write('value', [jobValues]);
    expect(encoder.page.bytes.toString('base64', 0, encoder.at)).toBe(data.args);
    expect(readForeign(Buffer.from(data.args, 'base64'))).toStrictEqual([jobValues]);
  });

  test.each(Object.keys(deleters))('leave out a property that a getter deletes: %s', (name) => {
    const encoder = new Encoder(new Page(new Uint8Array(64)), false, unnamed);
    encoder.foreign = true;
    encoder.write('value', deleters[name]());
    expect(portray(readForeign(encoder.page.bytes))).toBe(
      portray(structuredClone(deleters[name]())),
    );
  });

  test.each([
    ['a batch', ['text'], Tag.batch],
    ['the id of a shape', [{ x: 1 }], Tag.known],
  ])('may not hold %s', (_, value, tag) => {
    const { bytes } = range(0, 30)
      .map(() => pack('value', value))
      .at(-1);
    expect([bytes[2], unpack({ bytes })]).toEqual([tag, value]);
    expect(() => readForeign(bytes)).toThrow(error('INVALID_ARGUMENT'));
  });
});
