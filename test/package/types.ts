// Compiled, never run. Each line under an expected error must fail to compile.
import {
  type AcrossThreads,
  type Channel,
  type Cloned,
  copy,
  defaultPool,
  type Future,
  type IsolatedTask,
  isolated,
  type Kernel,
  loadKernels,
  loadTasks,
  MultiFuture,
  move,
  type PoolStats,
  pools,
  shared,
  spawn,
  type TaskInfo,
  ThreadPool,
  type Times,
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

const service = new ThreadPool({
  threads: { min: 0, max: 4, idleTimeout: 100 },
  maxQueued: 8,
  whenFull: 'caller',
  order: 'lifo',
  affinity: { node: 0 },
  context: () => 'id',
  trace: new URL('file:///trace.json'),
});
const taskOptions = { signal: AbortSignal.abort(), timeout: 1, key: 'a', delay: 1, label: 'b' };
expectTypeOf(service.trySubmit(tick, taskOptions)).toEqualTypeOf<Future<bigint> | undefined>();
expectTypeOf(service.submitAll([tick, () => 1n], taskOptions)).toEqualTypeOf<MultiFuture<bigint>>();
expectTypeOf(service.broadcast(tasks.add.with(1, 2))).toEqualTypeOf<MultiFuture<number>>();
expectTypeOf(spawn(async () => 'a', { every: 5 })).toEqualTypeOf<Future<string>>();
expectTypeOf(service.submitTask(tick).cancel('why')).toEqualTypeOf<boolean>();
expectTypeOf(service.capacity()).toEqualTypeOf<Promise<void>>();
expectTypeOf(service.cancelAll()).toEqualTypeOf<number>();
expectTypeOf(service.stats()).toEqualTypeOf<PoolStats>();
expectTypeOf(service.stats().wait).toEqualTypeOf<Times>();
expectTypeOf(service.tasks()).toEqualTypeOf<TaskInfo[]>();
expectTypeOf(defaultPool()).toEqualTypeOf<ThreadPool>();
expectTypeOf(pools().get('a')).toEqualTypeOf<ThreadPool | undefined>();
expectTypeOf(thisThread.signal).toEqualTypeOf<AbortSignal | undefined>();
expectTypeOf(thisThread.context).toBeUnknown();
for await (const { future } of service.completions())
  expectTypeOf(future).toEqualTypeOf<Future<unknown>>();
service.resize({ max: 2 });
await service.wait({ snapshot: true });
await service.reset({ trace: null, context: null });

// @ts-expect-error there may have been no room
service.trySubmit(tick).cancel();
// @ts-expect-error only a single task repeats
service.submitLoop(0, 4, tick, { every: 5 });
// @ts-expect-error a broadcast goes to every thread
service.broadcast(tick, { thread: 0 });
// @ts-expect-error a key is a string or a number
service.submitTask(tick, { key: {} });
// @ts-expect-error too few arguments
service.submitAll([tasks.add.with(1)]);
// @ts-expect-error no such policy
new ThreadPool({ whenFull: 'wait' });
// @ts-expect-error the context comes from a function
new ThreadPool({ context: 'id' });
// @ts-expect-error figures are only read
service.stats().queued = 0;

expectTypeOf(pool.submitAll([tasks.add.with(1, 2), async () => 3, sum.with(x)])).toEqualTypeOf<
  MultiFuture<number>
>();

declare class Point {
  x: number;
  tags: Map<string, Point>;
  norm(): number;
}
type Json = string | number | null | Json[] | { [key: string]: Json };
interface Shapes {
  make(x: number): Promise<Point>;
  measure(point: Point): number;
  apply(f: (x: number) => number): number;
  draw(options: { size: number; done?: () => void }, pair?: [Date, string[]]): void;
  points(): AsyncGenerator<Point>;
  echo(json: Json): Json;
  fail(): { error: RangeError; nothing: undefined; what: unknown };
  keep(x: Float64Array, to: Channel<number>, work: IsolatedTask<[], number>): [Buffer, Date];
  square(i: number): number;
}

// Without AcrossThreads, the types are the module's own.
const loose = loadTasks<Shapes>('');
(await pool.submitTask(loose.make.with(1))).norm();
loose.apply.with(Math.abs);

const strict = loadTasks<AcrossThreads<Shapes>>('');
const point = await pool.submitTask(strict.make.with(1));
declare const channel: Channel<number>;
expectTypeOf(point).toEqualTypeOf<Cloned<Point>>();
expectTypeOf(point.tags.get('a')?.x).toEqualTypeOf<number | undefined>();
expectTypeOf(await pool.map([1], strict.square)).toEqualTypeOf<number[]>();
expectTypeOf(await pool.submitTask(strict.echo.with({ a: [1, null] }))).toExtend<Json>();
expectTypeOf(pool.submitTask(strict.keep.with(x, channel, strict.square.with(2)))).toEqualTypeOf<
  Future<[Buffer, Date]>
>();
const failed = await pool.submitTask(strict.fail);
expectTypeOf(failed.error).toExtend<Error>();
expectTypeOf(failed.nothing).toBeUndefined();
expectTypeOf(failed.what).toBeUnknown();
expectTypeOf(pool.submitTask(strict.draw.with({ size: 1 }))).toEqualTypeOf<Future<void>>();
pool.detachTask(strict.draw.with({ size: 1 }, [new Date(), ['a']]));
for await (const each of pool.stream(strict.points))
  expectTypeOf(each).toEqualTypeOf<Cloned<Point>>();

// @ts-expect-error a result has lost its methods
point.norm();
// @ts-expect-error and so has what it holds
point.tags.get('a')?.norm();
// @ts-expect-error a function cannot cross
strict.apply.with(Math.abs);
// @ts-expect-error nor as an item
pool.map([Math.abs], strict.apply);
// @ts-expect-error nor inside an object
strict.draw.with({ size: 1, done() {} });
// @ts-expect-error the task would get it without its methods
strict.measure.with(new Point());

const origin = (scale: () => number) => Object.assign(new Point(), { x: scale() });
// @ts-expect-error one function is checked in the same way
isolated(origin as AcrossThreads<typeof origin>).with(() => 1);
