// native/test/numeric.cc has the arithmetic, on each instruction set.
import { createRequire } from 'node:module';
import { shared } from 'bobbin';
import * as kernels from 'bobbin/kernels';
import { describe, expect, test } from 'vitest';
import { error, makePool, range } from '../support/tools.js';

const { axpy, dot, histogram, matvec, minMax, sum } = kernels;

test('import and require give the six kernels', () => {
  expect(Object.keys(kernels).sort().join()).toBe('axpy,dot,histogram,matvec,minMax,sum');
  expect(createRequire(import.meta.url)('bobbin/kernels').sum).toBe(sum);
});

describe.each([Float64Array, Float32Array])('on a %o', (Type) => {
  const of = (...values) => Type.from(values);

  test('each block gives the result for its own range', async () => {
    const x = shared(Type, range(0, 100));
    const halves = (work) => makePool(2).submitBlocks(0, 100, work);
    expect(await halves(sum.with(x))).toEqual([1225, 3725]);
    expect(await halves(dot.with(x, x))).toEqual([40425, 287925]);
    expect(await halves(minMax.with(x))).toEqual([Float64Array.of(0, 49), Float64Array.of(50, 99)]);
    expect(await halves(histogram.with(x, 3, 0, 99))).toEqual([
      Uint32Array.of(33, 17, 0),
      Uint32Array.of(0, 16, 34),
    ]);
  });

  test('a loop writes each element once', async () => {
    const pool = makePool(2);
    const [y, out] = [new Type(1000).fill(1), new Type(500)];
    await pool.submitLoop(0, 1000, axpy.with(y, 2, Type.from(range(0, 1000))));
    expect([...y]).toEqual(range(0, 1000).map((i) => 1 + 2 * i));
    await pool.submitLoop(0, 500, matvec.with(out, y, of(1, 10)));
    expect([...out]).toEqual(range(0, 500).map((i) => y[2 * i] + 10 * y[2 * i + 1]));
    axpy(y, -1, y);
    expect(sum(y)).toBe(0);
  });

  test('nothing gives what an empty fold would', () => {
    expect([sum(of()), dot(of(), of()), ...minMax(of())]).toEqual([0, 0, Infinity, -Infinity]);
    expect([...histogram(of(), 2, 0, 1)]).toEqual([0, 0]);
    const out = of(1, 1);
    matvec(out, of(), of());
    expect([...out]).toEqual([0, 0]);
  });

  test('a whole number on an edge is in the bin that begins there', () => {
    for (const bins of range(1, 120)) {
      const edges = Type.from(range(0, bins), (i) => 3 * i);
      expect([...histogram(edges, bins, 0, 3 * bins)]).toEqual(Array(bins).fill(1));
    }
  });

  const x = of(1, 2, 3, 4);
  test.each([
    [() => dot(x, of(1)), /arrays of dot .* one length/],
    [() => dot(x, new Int32Array(4)), /argument y of dot/],
    [() => axpy(x, 1, of(1)), /one length .* y of length 4 and a 1 and x of length 1/],
    [() => axpy(x.subarray(1), 1, x.subarray(0, 3)), /do not overlap/],
    [() => matvec(of(1, 2), x, of(1, 2, 3)), /out.length × x.length .* matrix of length 4/],
    [() => matvec(x, new Type(16), x), /overlaps neither/],
    [() => matvec(x.subarray(3), x, of(1, 2, 3, 4)), /overlaps neither/],
    [() => histogram(x, 0, 0, 1), /from 1 to 16777216 bins.* bins 0/],
    [() => histogram(x, 2 ** 24 + 1, 0, 1), /from 1 to/],
    [() => histogram(x, 1.5, 0, 1), /argument bins/],
    [() => histogram(x, 2, 1, 1), /low below high.* low 1 and high 1/],
    [() => histogram(x, 2, NaN, 1), /low NaN/],
    [() => histogram(x, 2, 0, Infinity), /high Infinity/],
  ])('%s is refused', (call, message) => {
    expect(call).toThrow(error('INVALID_ARGUMENT', message));
  });
});

test('floats are added up in doubles', () => {
  expect(sum(new Float32Array(100).fill(2 ** 127))).toBe(100 * 2 ** 127);
  expect(sum(Float32Array.from(range(0, 65), (i) => (i ? 1 : 2 ** 30)))).toBe(2 ** 30 + 64);
});
