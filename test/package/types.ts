// Compiled, never run. Each line under an expected error must fail to compile.
import {
  copy,
  type Future,
  isolated,
  type Kernel,
  loadKernels,
  loadTasks,
  MultiFuture,
  move,
  shared,
  ThreadPool,
  thisThread,
} from 'bobbin';
import { expectTypeOf } from 'vitest';

const pool = new ThreadPool({ threads: 2, init: () => {} });
const x = shared(Float64Array, 4);
const { scale, sum, tick } = loadKernels<{
  scale: Kernel<[x: Float64Array, k: number], void>;
  sum: Kernel<[x: Float64Array], number>;
  tick: Kernel<[], bigint>;
}>('');

expectTypeOf(x).toExtend<Float64Array>();
expectTypeOf(sum(x)).toEqualTypeOf<number>();
expectTypeOf(pool.submitTask(tick)).toEqualTypeOf<Future<bigint>>();
expectTypeOf(pool.submitTask(async () => 'a')).toEqualTypeOf<Future<string>>();
expectTypeOf(pool.submitLoop(0, 4, scale.with(x).with(2))).toEqualTypeOf<MultiFuture<void>>();
expectTypeOf(pool.submitBlocks(0, 4, sum.with(x))).toEqualTypeOf<MultiFuture<number>>();
expectTypeOf(pool.submitBlocks(0, 4, (begin, end) => end - begin).getSync()).toEqualTypeOf<
  number[]
>();
expectTypeOf(await pool.submitSequence(0, 4, (i) => `${i}`)).toEqualTypeOf<string[]>();
expectTypeOf(MultiFuture.from([pool.submitTask(tick)])).toEqualTypeOf<MultiFuture<bigint>>();
expectTypeOf(pool.submitTask(tick)).toExtend<Promise<bigint>>();
expectTypeOf(thisThread.index).toEqualTypeOf<number | undefined>();
for (const part of pool.submitSequence(0, 4, tick))
  expectTypeOf(part).toEqualTypeOf<Future<bigint>>();
for await (const value of pool.submitSequence(0, 4, tick))
  expectTypeOf(value).toEqualTypeOf<bigint>();

// Without declarations, any arguments go.
const { untyped } = loadKernels('');
if (untyped) pool.detachLoop(0, 4, untyped.with(x, 2));

// @ts-expect-error the wrong array
scale.with(new Float32Array(4), 2);
// @ts-expect-error too many arguments
scale.with(x, 2, 3);
// @ts-expect-error too few arguments
pool.submitLoop(0, 4, scale.with(x));
// @ts-expect-error a kernel's own arguments are not the range
pool.submitTask(sum);
// @ts-expect-error a task gets no index
pool.submitTask((i: number) => i);
// @ts-expect-error an index is a number
pool.submitLoop(0, 4, (i: string) => i);
// @ts-expect-error a sequence is not split
pool.submitSequence(0, 4, tick, { blocks: 2 });
// @ts-expect-error a bigint array holds bigints
shared(BigInt64Array, [1]);

const tasks = loadTasks<{
  add(a: number, b: number): number;
  render(page: string, width?: number): Promise<Buffer>;
  fill(x: Float64Array, begin: number, end: number): void;
  version: string;
}>('');
expectTypeOf(pool.submitTask(tasks.add.with(1, 2))).toEqualTypeOf<Future<number>>();
expectTypeOf(pool.submitTask(tasks.render.with('a'))).toEqualTypeOf<Future<Buffer>>();
expectTypeOf(pool.submitSequence(0, 4, tasks.add.with(1))).toEqualTypeOf<MultiFuture<number>>();
expectTypeOf(pool.submitBlocks(0, 4, tasks.add)).toEqualTypeOf<MultiFuture<number>>();
expectTypeOf(pool.submitTask(isolated((a: string) => [a]).with('a'))).toEqualTypeOf<
  Future<string[]>
>();
pool.detachTask(tasks.render.with('a', 80));
pool.detachBlocks(0, 4, tasks.fill.with(copy(x)));
pool.detachTask(tasks.fill.with(move(x), 0, 4));

// @ts-expect-error the wrong argument
tasks.add.with('1');
// @ts-expect-error too few arguments
pool.submitTask(tasks.add.with(1));
// @ts-expect-error an index is no page
pool.submitLoop(0, 4, tasks.render);
// @ts-expect-error only functions are tasks
void tasks.version;
// @ts-expect-error only memory and ports move
move({});
