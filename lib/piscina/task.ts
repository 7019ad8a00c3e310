import type { Future } from '../futures/future.js';
import type { Link } from '../util/list.js';
import { queueOptionsSymbol } from './symbols.js';
import type { AbortSource, PiscinaTask } from './types.js';

let lastId = 0;

/** What `run` was asked to do. */
export interface Request {
  readonly value: unknown;
  readonly filename: string;
  readonly name: string;
  readonly transferList: readonly object[] | undefined;
  readonly created: number;
}

/** A call of `run` that this thread must keep track of: to abort it, or to choose when it starts. */
export class Task implements Request, PiscinaTask {
  readonly taskId = ++lastId;
  readonly value: unknown;
  readonly filename: string;
  readonly name: string;
  readonly transferList: readonly object[] | undefined;
  readonly created: number;
  /** Its place among the tasks whose promises have not settled. */
  link: Link<Task> | undefined;
  /** Set once the ThreadPool has it, as is `abortCell` if it is abortable. */
  future: Future<unknown> | undefined;
  abortCell: Int32Array | undefined;
  /** The index of the thread that was chosen for it, if one was. */
  thread: number | undefined;
  /** Stops listening to its signal. */
  unlisten: (() => void) | undefined;

  constructor(
    request: Request,
    readonly isAbortable: boolean,
    readonly resolve: (value: unknown) => void,
    readonly reject: (error: unknown) => void,
  ) {
    this.value = request.value;
    this.filename = request.filename;
    this.name = request.name;
    this.transferList = request.transferList;
    this.created = request.created;
  }

  get [queueOptionsSymbol](): object | null {
    return Object(this.value)[queueOptionsSymbol] ?? null;
  }

  get isPending(): boolean {
    return this.link?.item !== undefined;
  }

  listen(signal: AbortSource, aborted: (reason: unknown) => void): void {
    if ('addEventListener' in signal) {
      const listener = () => aborted(signal.reason);
      signal.addEventListener('abort', listener);
      this.unlisten = () => signal.removeEventListener('abort', listener);
    } else {
      const listener = () => aborted(undefined);
      signal.once('abort', listener);
      this.unlisten = () => signal.off('abort', listener);
    }
  }
}
