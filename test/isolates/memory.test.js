import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { copy, loadTasks, move, shared } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { portray } from '../fixtures/values.js';
import { kernels } from '../support/kinds.js';
import { cells, error, forms, makeGate, makePool, range } from '../support/tools.js';
import { untilAsync } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/values.js', import.meta.url));
const refused = (why) => error('INVALID_ARGUMENT', why);
const counting = (length) => Uint8Array.from(range(0, length));

describe('copies', () => {
  test('a Buffer stays a Buffer, and brings only its own bytes', async () => {
    const pool = makePool(1);
    for (const size of [0, 5, 4095, 4096, 70_000]) {
      const sent = Buffer.from(counting(size + 9).buffer, 3, size);
      const { buffer } = await pool.submitTask(tasks.echo.with({ buffer: sent }));
      expect(Buffer.isBuffer(buffer) && buffer.equals(sent)).toBe(true);
      expect(buffer.buffer.byteLength).toBe(size);
    }
  });

  test('a view keeps its place in a larger buffer, and writes to it stay in the isolate', async () => {
    const pool = makePool(1);
    const whole = Int16Array.of(1, 2, 3, 4);
    await pool.submitTask(tasks.fill.with(whole, 9));
    const view = await pool.submitTask(tasks.echo.with(whole.subarray(1, 3)));
    expect(view).toStrictEqual(Int16Array.of(2, 3));
    expect(new Int16Array(view.buffer)).toEqual(Int16Array.of(1, 2, 3, 4));
  });
});

describe('shared memory', () => {
  test.each([
    ['typed array', (buffer) => new Uint8Array(buffer, 1, 2)],
    ['Buffer', (buffer) => Buffer.from(buffer, 1, 2)],
    ['moved view', (buffer) => move(new Uint8Array(buffer, 1, 2))],
  ])('a %s on it is shared, there and back', async (_, makeView) => {
    const pool = makePool(1);
    const whole = shared(Uint8Array, 4);
    const view = makeView(whole.buffer);
    await pool.submitTask(tasks.fill.with(view, 7));
    const back = await pool.submitTask(tasks.echo.with(view));
    back[1] = 8;
    expect(back.constructor).toBe(view.constructor);
    expect([...whole]).toEqual([0, 7, 8, 0]);
  });

  test('what an isolate makes and returns is shared', async () => {
    const pool = makePool(1);
    (await pool.submitTask(tasks.keepShared))[0] = 9;
    expect(await pool.submitTask(tasks.readKept)).toEqual([1, 9, 3]);
  });

  test('a queued task keeps memory that the owner has dropped', async () => {
    const pool = makePool({ threads: 1, paused: true });
    const future = pool.submitTask(tasks.echo.with(shared(Int32Array, [4, 5])));
    await setImmediate(); // a WeakRef holds its target until the current job ends
    globalThis.gc();
    pool.unpause();
    expect([...(await future)]).toEqual([4, 5]);
  });

  test.each([
    ['an argument', () => [cells(4)]],
    ['a result', () => []],
  ])('an isolate forgets %s once the owner has dropped it, and no other', async (_, makeArgs) => {
    const pool = makePool(1);
    const other = cells(1);
    await pool.submitTask(tasks.fill.with(other, 1));
    await pool.submitTask(tasks.watch.with(...makeArgs())).then(() => {});
    await untilAsync(() => {
      globalThis.gc();
      return pool.submitTask(tasks.isForgotten);
    });
    await pool.submitTask(tasks.fill.with(other, 2));
    expect(other[0]).toBe(2);
  });
});

describe('move', () => {
  test.each([
    ['an ArrayBuffer', () => counting(16).buffer],
    ['a typed array', () => Float64Array.of(1, 2)],
    ['a DataView', () => new DataView(counting(16).buffer)],
    ['a Buffer', () => Buffer.alloc(10_000, 'abc')],
  ])('%s leaves the sender, as an argument and as a result', async (_, make) => {
    const pool = makePool(1);
    const sent = make();
    const future = pool.submitTask(tasks.moveBack.with(move(sent)));
    expect((sent.buffer ?? sent).byteLength).toBe(0);
    expect(await future).toStrictEqual({ moved: make() });
    expect(await pool.submitTask(tasks.keptBytes)).toBe(0);
  });

  test('other views of a moved buffer arrive as views of it', async () => {
    const whole = Buffer.alloc(20_000, 7);
    const views = [
      whole.subarray(1, 3),
      move(whole),
      whole.subarray(8),
      new Int8Array(whole.buffer),
    ];
    const expected = portray(views);
    const [portrait] = await makePool(1).submitTask(tasks.portrayAndEcho.with(views));
    expect(portrait).toBe(expected);
  });

  test('a port works on the other side, as an argument and as a result', async () => {
    const { port1, port2 } = new MessageChannel();
    onTestFinished(() => port1.close());
    port1.postMessage('hello');
    const returned = await makePool(1).submitTask(tasks.answer.with(move(port2)));
    expect(await once(port1, 'message')).toEqual(['hello!']);
    expect(await once(returned, 'message')).toEqual(['from the isolate']);
  });

  test('a small Buffer, or any part of a buffer, harms nothing else on that buffer', async () => {
    const pool = makePool(1);
    const small = ['one', 'two', 'six'].map((text) => Buffer.from(text));
    expect(new Set(small.map(({ buffer }) => buffer)).size).toBeLessThan(3);
    const whole = Int32Array.of(1, 2, 3);
    const back = await pool.submitTask(tasks.echoAll.with(move(small[1]), move(whole.subarray(1))));
    expect(back).toStrictEqual([Buffer.from('two'), Int32Array.of(2, 3)]);
    expect(back.map(({ buffer }) => buffer.byteLength)).toEqual([3, 8]);
    expect([small.join(), whole.join()]).toEqual(['one,two,six', '1,2,3']);
  });

  test('what has been moved cannot be sent again', async () => {
    const pool = makePool(1);
    const x = counting(4);
    await pool.submitTask(tasks.echo.with(move(x)));
    for (const again of [() => x, () => move(x)])
      await expect(pool.submitTask(tasks.echo.with(again()))).rejects.toEqual(
        refused(/detached|moved already/),
      );
  });

  test('a buffer that a kernel has borrowed is refused until the kernel ends', async () => {
    const pool = makePool(2);
    const x = Float64Array.of(1, 2);
    const gate = makeGate();
    const sum = pool.submitTask(kernels.sumLater.with(x.subarray(1), gate));
    await expect(pool.submitTask(tasks.echo.with(move(x)))).rejects.toEqual(refused(/borrowed/));
    gate.open();
    expect(await sum).toBe(2);
    expect(await pool.submitTask(tasks.echo.with(move(x)))).toHaveLength(2);
    expect(x).toHaveLength(0);
  });

  test('anything else is refused at the call', () => {
    for (const value of [undefined, 'text', [], { postMessage() {} }])
      expect(() => move(value)).toThrow(refused(/an ArrayBuffer, a view of one or a MessagePort/));
  });
});

describe.each(Object.keys(forms).filter((name) => !name.endsWith('Task')))('%s', (name) => {
  const advice = /arguments\[0\].*shared\(\).*copy\(\)/;

  test('refuses unshared memory at any depth, pointing to shared() and copy()', () => {
    const pool = makePool(1);
    class Matrix {
      data = counting(4);
      get [Symbol.toStringTag]() {
        return 'Matrix';
      }
    }
    for (const value of [
      counting(4),
      Buffer.from('abc'),
      new ArrayBuffer(4),
      { deep: [new Map([[1, counting(4)]])] },
      [copy(counting(4)), counting(4)],
      new Matrix(),
    ])
      expect(() => forms[name](pool, 0, 4, tasks.echo.with(value))).toThrow(refused(advice));
    expect(pool.tasksTotal).toBe(0);
  });

  test('refuses a move, even inside copy(), and leaves the memory as if never moved', async () => {
    const pool = makePool(1);
    const { port1 } = new MessageChannel();
    onTestFinished(() => port1.close());
    const memory = [counting(4), counting(4).buffer, counting(4).subarray(1), Buffer.from('abc')];
    for (const value of [...memory, port1]) {
      for (const wrap of [move, (each) => copy(move(each))]) {
        const submit = () => forms[name](pool, 0, 4, tasks.echo.with(wrap(value)));
        expect(submit).toThrow(refused(/shared\(\).*copy\(\).*a move\(\)/));
      }
    }
    await pool.submitTask(tasks.echo.with(memory));
    expect(memory.map(({ byteLength }) => byteLength)).toEqual([4, 4, 3, 3]);
  });

  test('reads from copy() and writes to shared()', async () => {
    const pool = makePool(2);
    for (const wrap of [(input) => ({ input: copy(input) }), (input) => copy({ input })]) {
      const output = cells(50);
      forms[name](pool, 0, 50, tasks.square.with(output, wrap(counting(50))));
      await pool.wait();
      expect([...output]).toEqual(range(0, 50).map((i) => i * i));
    }
  });
});
