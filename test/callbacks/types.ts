// This file is only compiled.
import { type AcrossThreads, type Callback, callback, isolated, loadTasks, move } from 'bobbin';
import { expectTypeOf } from 'vitest';

interface Module {
  awaits(progress: (n: number) => Promise<void>): void;
  ignores(progress: (n: number) => void): void;
  asks(lookUp: (id: number) => Promise<string>): void;
  needsAtOnce(lookUp: (id: number) => string): void;
  nested(options: { progress?: (n: number) => void; signal: AbortSignal }): void;
  pipes(from: ReadableStream<string>, to: WritableStream<string>): void;
}

const seen: number[] = [];
const { signal } = new AbortController();

expectTypeOf(callback(async (n: number) => `${n}`)).toEqualTypeOf<Callback<[n: number], string>>();
expectTypeOf(callback((n: number) => `${n}`)(1)).toEqualTypeOf<Promise<string>>();
// @ts-expect-error it takes a function
callback(1);

const loose = loadTasks<Module>('');
loose.awaits.with(callback((n: number) => expectTypeOf(n).toEqualTypeOf<number>()));
loose.awaits.with(callback((n: number) => seen.push(n)));
loose.ignores.with(callback((n: number) => expectTypeOf(n).toEqualTypeOf<number>()));
loose.asks.with(callback((id: number) => id.toFixed()));
loose.nested.with({ progress: callback((n) => seen.push(n)), signal });
loose.pipes.with(move(new ReadableStream<string>()), move(new WritableStream<string>()));
isolated((progress: (n: number) => void) => progress(1)).with(
  callback((n: number) => seen.push(n)),
);
// @ts-expect-error the task passes a number
loose.ignores.with(callback((text: string) => text));
// @ts-expect-error the task needs a string
loose.asks.with(callback((id: number) => id));
// @ts-expect-error the task would get a promise
loose.needsAtOnce.with(callback((id: number) => id.toFixed()));

const strict = loadTasks<AcrossThreads<Module>>('');
strict.awaits.with(callback((n: number) => seen.push(n)));
strict.ignores.with(callback((n: number) => expectTypeOf(n).toEqualTypeOf<number>()));
strict.asks.with(callback(async (id: number) => id.toFixed()));
strict.nested.with({ progress: callback((n) => seen.push(n)), signal });
// @ts-expect-error a bare function cannot cross
strict.ignores.with(() => {});
// @ts-expect-error the task passes a number
strict.ignores.with(callback((text: string) => text));
// @ts-expect-error the task needs a string
strict.asks.with(callback((id: number) => id));
// @ts-expect-error the task would get a promise
strict.needsAtOnce.with(callback((id: number) => id.toFixed()));
