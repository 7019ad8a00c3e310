// Compiled, never run. Each line under an expected error must fail to compile.
import {
  Channel,
  type Future,
  Graph,
  type GraphNode,
  isolated,
  type Kernel,
  Latch,
  loadKernels,
  ThreadLocal,
  ThreadPool,
  thisThread,
} from 'bobbin';
import { expectTypeOf } from 'vitest';

const pool = new ThreadPool({ groupPolicy: 'strict' });
const x = new Float64Array(4);
const { scale, sum, plus, emit } = loadKernels<{
  scale: Kernel<[x: Float64Array, k: number], void>;
  sum: Kernel<[x: Float64Array], number>;
  plus: Kernel<[a: number, b: number], number>;
  emit: Kernel<[count: number, out: Channel<Uint8Array>], void>;
}>('');
const show = isolated((n: number) => `${n}`);

const group = pool.group({ limit: 2 }).group();
expectTypeOf(group.submitTask(sum.with(x), { after: [pool.ready] })).toEqualTypeOf<
  Future<number>
>();
expectTypeOf(await group.submitSequence(0, 2, show).any()).toEqualTypeOf<{
  index: number;
  value: string;
}>();

const graph = new Graph();
const total = graph.add(sum.with(x));
const text = graph.add(show.with(total));
const looped = graph.add(scale.with(x, total), { range: [0, 4] });
const length = graph.add(async (words: string) => words.length, { args: [text] });
const polled = graph.add(() => (Date.now() % 2 ? Graph.again : 'done'), { after: [looped] });
graph.add((k: number, i: number) => k * i, { args: [total], range: [0, 4] });
graph.add(isolated((...words: string[]) => words.join()).with(...[text, text]));
const later = graph.add(() => (Date.now() % 2 ? Graph.againAfter(5) : 1), { delay: 5 });
expectTypeOf(later).toExtend<GraphNode<number>>();
expectTypeOf(thisThread.group?.name).toEqualTypeOf<string | undefined>();
expectTypeOf(new Channel<number>().peek(1)).toEqualTypeOf<number | undefined>();
new ThreadPool({ groupPolicy: 'adaptive' });
expectTypeOf(text).toEqualTypeOf<GraphNode<string>>();
expectTypeOf(polled).toExtend<GraphNode<string>>();
expectTypeOf((await pool.run(graph)).get(length)).toEqualTypeOf<number>();
expectTypeOf((await pool.run(graph)).get(graph.add(new Graph())).size).toEqualTypeOf<number>();
// @ts-expect-error its result is a string
scale.with(x, text);
// @ts-expect-error too few arguments
graph.add(show);
// @ts-expect-error its result is a number
graph.add((words: string) => words, { args: [total] });

expectTypeOf(pool.map([1], show)).toEqualTypeOf<Future<string[]>>();
expectTypeOf(pool.map(x, plus.with(1))).toEqualTypeOf<Future<number[]>>();
expectTypeOf(await pool.map(x, async (n, i) => n + i, { out: x })).toEqualTypeOf(x);
expectTypeOf(pool.forEach(new Set(['a']), (word) => word.length)).toEqualTypeOf<Future<void>>();
expectTypeOf(pool.reduce(x, plus)).toEqualTypeOf<Future<number>>();
expectTypeOf(pool.reduce(['a'], (a, b) => a + b, '')).toEqualTypeOf<Future<string>>();
expectTypeOf(await pool.invoke(sum.with(x), show.with(1), async () => true)).toEqualTypeOf<
  [number, string, boolean]
>();
expectTypeOf(await pool.sort(x)).toEqualTypeOf(x);
// @ts-expect-error it takes numbers
pool.map(['a'], show);
// @ts-expect-error strings do not go in a Float64Array
pool.map(x, show, { out: x });
// @ts-expect-error only typed arrays
pool.sort([2, 1]);

const count = isolated(function* (end: number) {
  yield end;
});
expectTypeOf(pool.stream(count.with(3))).toEqualTypeOf<AsyncIterableIterator<number>>();
expectTypeOf(pool.stream(emit.with(3))).toEqualTypeOf<AsyncIterableIterator<Buffer>>();
expectTypeOf(pool.stream(pool.stream(count.with(3)), show, { ordered: false })).toEqualTypeOf<
  AsyncIterableIterator<string>
>();

const channel = new Channel<string>({ capacity: 2 });
expectTypeOf(channel.pop({ timeout: 5 })).toEqualTypeOf<Promise<string>>();
expectTypeOf(channel.tryPop()).toEqualTypeOf<string | undefined>();
expectTypeOf(new Latch(1).waitFor(5)).toEqualTypeOf<Promise<boolean>>();
expectTypeOf(new ThreadLocal(() => [0]).values(pool)).toEqualTypeOf<Promise<number[][]>>();
// @ts-expect-error it holds strings
channel.push(1);
