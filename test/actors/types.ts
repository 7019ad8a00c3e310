// Type-checked by calls.test.js, and never run.
import {
  type AcrossThreads,
  type Actor,
  type ActorOptions,
  type Future,
  type IsolatedClass,
  isolated,
  loadTasks,
  ThreadPool,
} from 'bobbin';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const is =
  <Expected>() =>
  <Got>(_value: Got, ..._mismatch: Same<Expected, Got> extends true ? [] : [never]) => {};

declare class Index {
  constructor(path: string, depth?: number);
  size: number;
  search(word: string, most?: number): string[];
  load(): Promise<number>;
  toJSON(): string;
  [Symbol.iterator](): Iterator<string>;
}
interface Module {
  Index: typeof Index;
  open(path: string): Promise<Index>;
}

const pool = new ThreadPool();
const tasks = loadTasks<Module>('./tasks.js');
const options: ActorOptions = { priority: 1, timeout: 5, label: 'a', thread: 0, concurrency: 2 };

is<IsolatedClass<[path: string, depth?: number], Index>>()(tasks.Index);
{
  await using index = pool.actor(tasks.Index.with('a'), options);
  is<Actor<Index>>()(index);
  is<Future<string[]>>()(index.search('thread', 10));
  is<Future<number>>()(index.load());
  is<'search' | 'load' | typeof Symbol.asyncDispose>()({} as keyof typeof index);
  // @ts-expect-error: a wrong argument
  index.search(1);
}
is<Actor<Index>>()(pool.actor(tasks.Index.with('a').with(2)));
is<Actor<Index>>()(pool.actor(tasks.open.with('a')));
is<Actor<Index>>()(pool.actor(isolated(Index).with('a')));
is<Actor<Index>>()(pool.actor(loadTasks<AcrossThreads<Module>>('./tasks.js').Index.with('a')));
is<Future<number>>()(pool.actor(isolated(() => ({ one: (): number => 1 }))).one());
is<Future<unknown>>()(pool.actor(loadTasks('./tasks.js').Index.with(1)).search('a'));

pool.submitAll([() => 1].map(isolated));

// @ts-expect-error: the constructor lacks an argument
pool.actor(tasks.Index);
// @ts-expect-error: a wrong argument
tasks.Index.with(1);
// @ts-expect-error: a class is not a task
pool.submitTask(tasks.Index.with('a'));
// @ts-expect-error: a closure cannot live in an isolate
pool.actor(() => ({}));
// @ts-expect-error: not an option of an actor
pool.actor(tasks.Index.with('a'), { key: 1 });
