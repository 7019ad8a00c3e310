// bobbin/kernels. Each works on the range that it is given, and gives the result for that range.
import { builtIn } from './kernels/built-in.js';
import { type Kernel, makeKernel } from './kernels/kernel.js';

function load<T>(name: string, accepts?: string): T {
  return makeKernel(name, builtIn(name, accepts)) as T;
}

/** The sum of `x`, added up in doubles. */
export const sum: Kernel<[x: Float64Array | Float32Array], number> = load('sum');

/** The sum of `x[i] * y[i]`, in doubles. */
export const dot: Kernel<[x: Float64Array, y: Float64Array], number> &
  Kernel<[x: Float32Array, y: Float32Array], number> = load('dot');

/** The least and the greatest of `x`, as `Math.min` and `Math.max` give them. */
export const minMax: Kernel<[x: Float64Array | Float32Array], Float64Array> = load('minMax');

/** `y[i] += a * x[i]`. */
export const axpy: Kernel<[y: Float64Array, a: number, x: Float64Array], void> &
  Kernel<[y: Float32Array, a: number, x: Float32Array], void> = load(
  'axpy',
  'arrays of one length that are the same or do not overlap',
);

/**
 * Sets `out[i]` to row `i` of `matrix` times `x`. The rows lie one after another, and the range is
 * of rows.
 */
export const matvec: Kernel<[out: Float64Array, matrix: Float64Array, x: Float64Array], void> &
  Kernel<[out: Float32Array, matrix: Float32Array, x: Float32Array], void> = load(
  'matvec',
  'a matrix of out.length × x.length elements, and an out that overlaps neither it nor x',
);

/**
 * How many of `x` are in each of `bins` equal bins from `low` to `high`. The last bin includes
 * `high`. NaN, and what is outside, is not counted.
 */
export const histogram: Kernel<
  [x: Float64Array | Float32Array, bins: number, low: number, high: number],
  Uint32Array
> = load('histogram', 'from 1 to 16777216 bins, and a low below high, both finite');
