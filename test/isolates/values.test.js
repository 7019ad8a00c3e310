import { once } from 'node:events';
import { runInNewContext } from 'node:vm';
import { BobbinError, loadTasks } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { withFunction, withGetter } from '../fixtures/values.js';
import { error, makePool, needsThreads, range } from '../support/tools.js';

const tasks = loadTasks(new URL('../fixtures/values.js', import.meta.url));

const rejection = (future) =>
  future.then(
    () => expect.unreachable('it was fulfilled'),
    (thrown) => thrown,
  );
const throughIsolate = (thrown) => rejection(makePool(1).submitTask(tasks.raise.with(thrown)));

describe('what a task throws', () => {
  test('a subclass keeps its built-in class, name, code, stack, cause and properties', async () => {
    const thrown = await rejection(makePool(1).submitTask(tasks.raiseSubclass));
    expect(Object.getPrototypeOf(thrown)).toBe(RangeError.prototype);
    expect([thrown.name, thrown.message, thrown.code]).toEqual([
      'QuotaError',
      'too many',
      'E_QUOTA',
    ]);
    expect(thrown.stack).toMatch(/^QuotaError: too many\n +at .*raiseSubclass .*values\.js:\d+/);
    expect(thrown.cause).toBeInstanceOf(TypeError);
    expect([thrown.cause.message, thrown.cause.cause]).toEqual(['beneath', 7]);
    expect({ ...thrown }).toEqual({ retry: { after: 5n } });
  });

  test('each built-in class of error arrives with exactly its own properties', async () => {
    const pool = makePool(1);
    const simple = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
    const own = (value) =>
      Object.getOwnPropertyNames(value)
        .sort()
        .map((key) => [key, value[key], Object.keys(value).includes(key)]);
    for (const sent of [
      ...simple.map((Class) => Object.assign(new Class('why'), { data: Buffer.from('x') })),
      new AggregateError([new TypeError('one'), 2], 'several', { cause: undefined }),
      new DOMException('stopped', 'AbortError'),
      new BobbinError('ERR_BOBBIN_LIMIT', 'enough'),
    ]) {
      const thrown = await rejection(pool.submitTask(tasks.raise.with(sent)));
      expect(Object.getPrototypeOf(thrown)).toBe(Object.getPrototypeOf(sent));
      for (const key of ['name', 'message', 'code', 'stack']) expect(thrown[key]).toBe(sent[key]);
      expect(own(thrown)).toStrictEqual(own(sent));
    }
  });

  test('an error of another realm keeps its class', async () => {
    expect(await throughIsolate(runInNewContext('new TypeError("far")'))).toBeInstanceOf(TypeError);
  });

  test('a subclass of another realm keeps its built-in class', async () => {
    const sent = runInNewContext('new (class extends RangeError { name = "QuotaError" })("far")');
    expect(await throughIsolate(sent)).toBeInstanceOf(RangeError);
  });

  test('a property that a getter deletes is left out', async () => {
    const get = () => delete sent.b;
    const sent = Object.defineProperty(new Error('why'), 'a', { get, enumerable: true });
    sent.b = 2;
    const thrown = await throughIsolate(sent);
    expect([thrown.a, 'b' in thrown]).toEqual([true, false]);
  });

  test('an error may be its own cause', async () => {
    const sent = new Error('round');
    sent.cause = sent;
    const thrown = await throughIsolate(sent);
    expect(thrown.cause).toBe(thrown);
  });

  test('a property that cannot cross is dropped, and those after it are whole', async () => {
    const parts = [...range(0, 20).map((i) => ({ i })), 'long'.repeat(2000)];
    const sent = Object.assign(new Error('why'), {
      socket: [...parts, new Blob(['x']), () => {}],
      lazy: withGetter(),
      parts,
      first: parts[0],
    });
    const thrown = await throughIsolate(sent);
    expect({ ...thrown }).toEqual({ parts, first: parts[0] });
    expect(thrown.first).toBe(thrown.parts[0]);
  });

  test.each(['raise', 'raiseLater'])('what is no error is the rejection too (%s)', async (name) => {
    const pool = makePool(1);
    for (const sent of [undefined, null, false, -0, '', 'text', 5n, { code: 1 }, new Set([1])])
      expect(await rejection(pool.submitTask(tasks[name].with(sent)))).toStrictEqual(sent);
  });
});

describe('a value that cannot cross', () => {
  test.each([
    ['a function in a result', tasks.withFunction, /result\.list\[1\]\.callback .* a function/],
    ['a getter of a result', tasks.withGetter, /result\.broken .*: not today/],
    ['a function in what was thrown', tasks.raiseFunction, /thrown\.list\[1\]\.callback/],
    ['a function in an argument', tasks.echo.with(withFunction()), /arguments\[0\]\.list\[1\]/],
    ['a getter of an argument', tasks.echo.with(1, withGetter()), /\[1\]\.broken .*: not today/],
    ['a symbol', tasks.echo.with({ 'a b': Symbol('s') }), /\["a b"\] .* Symbol\(s\)/],
    ['a promise', tasks.echo.with([Promise.resolve()]), /arguments\[0\]\[0\].*Promise/],
    ['a WeakMap', tasks.echo.with(new WeakMap()), /arguments\[0\].*WeakMap/],
    ['a bare WeakSet', tasks.echo.with(Object.setPrototypeOf(new WeakSet(), null)), /WeakSet/],
    ['a Proxy of a Date', tasks.echo.with([new Proxy(new Date(), {})]), /\[0\]\[0\] .* a Proxy/],
    ['a Proxy of a RegExp', tasks.echo.with(new Proxy(/a/, {})), /arguments\[0\] .* a Proxy/],
    ['a Proxy of a Map', tasks.echo.with(new Proxy(new Map(), {})), /arguments\[0\].*Map/],
  ])('%s fails its task alone, saying where and why', async (_, work, why) => {
    const pool = makePool(1);
    const futures = [tasks.echo.with(1), work, tasks.echo.with(2)].map((each) =>
      pool.submitTask(each),
    );
    expect(await Promise.allSettled(futures)).toEqual([
      { status: 'fulfilled', value: 1 },
      { status: 'rejected', reason: error('INVALID_ARGUMENT', why) },
      { status: 'fulfilled', value: 2 },
    ]);
  });

  test("in a detached task it is the pool's error event, with the getter's error as cause", async () => {
    const pool = makePool(1);
    const reported = once(pool, 'error');
    pool.detachTask(tasks.echo.with(withGetter()));
    const [thrown] = await reported;
    expect(thrown).toEqual(error('INVALID_ARGUMENT', /broken/));
    expect(thrown.cause.message).toBe('not today');
  });
});

test('what only Node can clone crosses too', async () => {
  needsThreads("Node's structuredClone");
  const blob = new Blob(['text'], { type: 'text/plain' });
  const [first, second] = await makePool(1).submitTask(tasks.echoAll.with(blob, blob));
  expect([first.type, await first.text()]).toEqual(['text/plain', 'text']);
  expect(second).toBe(first);
});

test('a Proxy of plain data crosses as the data that it shows', async () => {
  class Point {
    x = 1;
  }
  const targets = [{ x: 1 }, new Point(), Object.assign(Object.create(null), { x: 1 }), {}];
  const proxies = [...targets.map((each) => new Proxy(each, { get: () => 2 })), new Proxy([3], {})];
  const echoed = await makePool(1).submitTask(tasks.echo.with(proxies));
  expect(echoed).toStrictEqual([{ x: 2 }, { x: 2 }, { x: 2 }, {}, [3]]);
});

test('arguments are read at submission, not at binding and not later', async () => {
  const pool = makePool({ threads: 1, paused: true });
  const args = [[0], new Uint8Array(1), new Uint8Array(100_000), Buffer.alloc(5000)];
  const work = tasks.echoAll.with(args[0]).with(...args.slice(1));
  const futures = [1, 2].map((value) => {
    for (const arg of args) arg[0] = value;
    return pool.submitTask(work);
  });
  for (const arg of args) arg[0] = 3;
  pool.unpause();
  const firsts = (await Promise.all(futures)).map((echoed) => echoed.map((arg) => arg[0]));
  expect(firsts).toEqual([Array(4).fill(1), Array(4).fill(2)]);
});

test('a getter may submit a task while its own object is being sent', async () => {
  const pool = makePool(1);
  let inner;
  const outer = pool.submitTask(
    tasks.echo.with({
      before: 'a',
      get during() {
        inner = pool.submitTask(tasks.echo.with(['inner', 'x'.repeat(5000)]));
        return 'b';
      },
    }),
  );
  expect(await outer).toEqual({ before: 'a', during: 'b' });
  expect(await inner).toEqual(['inner', 'x'.repeat(5000)]);
});
