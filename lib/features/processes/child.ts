// The child process: it runs what its relay sends, and is the isolate as far as a task can tell.
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { getHeapStatistics } from 'node:v8';
import { native } from '../../binding/addon.js';
import type { Thrown } from '../../runtime/backend.js';
import { findFunction } from '../../tasks/modules.js';
import type { TaskFunction } from '../../tasks/source.js';
import { now } from '../../util/clock.js';
import { isStackKept } from '../../util/stacks.js';
import { isolateState } from '../../workers/isolate-state.js';
import { redirectOutput } from '../../workers/redirect.js';
import { registerTsx } from '../../workers/tsx.js';
import { ChildExecutor, type RelayLink } from './child-executor.js';
import { FrameEncoder, FrameReader, frameOutcome } from './frames.js';
import {
  type ChildSettings,
  FROM_RELAY,
  TO_RELAY,
  type ToChild,
  type ToRelay,
} from './protocol.js';
import { readNow } from './read-now.js';

/** A task that polls `thisThread.cancelled` has the pipe read at most this often, in ms. */
const POLL_EVERY = 1;

class Child implements RelayLink {
  readonly #executor = new ChildExecutor(this);
  readonly #reader = new FrameReader<ToChild>(
    (head, body) => this.#receive(head, body),
    ([, request]) => this.#executor.proxiesFor(request as number),
  );
  readonly #exit = process.exit.bind(process);
  #reportsHeap = false;
  /** Messages that have been read, and wait for the running task to return. */
  readonly #inbox: [ToChild, unknown][] = [];
  #nextPoll = 0;
  /** The messages that wait for the event loop to turn. */
  readonly #outbox: Buffer[] = [];

  constructor() {
    const input = new Socket({ fd: FROM_RELAY, readable: true, writable: false });
    input
      .on('error', () => {})
      .on('data', (chunk: Buffer) => {
        this.#reader.push(chunk);
        this.#dispatch();
      });
    input.on('close', () => this.#exit(1));
    this.#reportDeath();
  }

  /** It blocks while the pipe is full, and the relay always reads. */
  send(head: ToRelay, name?: string, body?: unknown): void {
    write(new FrameEncoder().frame(head, name, body));
  }

  sendLater(head: ToRelay): void {
    this.#queue(new FrameEncoder().frame(head));
  }

  // The value is encoded now, since the next task may change it. It is sent later, so that a rejection
  // which the task has left unhandled ends the process before the relay could take another task for it.
  end(request: number, failed: boolean, value: unknown): void {
    const heapBytes = this.#reportsHeap ? getHeapStatistics().used_heap_size : 0;
    const rethrown = failed && isStackKept(value);
    const { actors } = isolateState;
    const head = (hasFailed: boolean): ToRelay => [
      'ended',
      request,
      hasFailed,
      rethrown,
      actors,
      heapBytes,
    ];
    this.#queue(frameOutcome(head, failed, value));
  }

  poll(): void {
    if (now() < this.#nextPoll) return;
    this.#nextPoll = now() + POLL_EVERY;
    if (this.#readPipe()) setImmediate(() => this.#dispatch());
  }

  readAnswers(): void {
    while (this.#readPipe());
    for (const [head, body] of this.#inbox.splice(0)) {
      if (head[0] === 'answer') this.#handle(head, body);
      else this.#inbox.push([head, body]);
    }
    if (this.#inbox.length > 0) setImmediate(() => this.#dispatch());
  }

  /** Returns whether anything had come. Windows has no way to read a pipe without blocking. */
  #readPipe(): boolean {
    if (process.platform === 'win32') return false;
    const chunk = Buffer.allocUnsafe(4096);
    const length = readNow(FROM_RELAY, chunk);
    if (length > 0) this.#reader.push(chunk.subarray(0, length));
    return length > 0;
  }

  #queue(frame: Buffer): void {
    if (this.#outbox.push(frame) === 1) setImmediate(() => this.#flush());
  }

  #flush(): void {
    const frames = this.#outbox.splice(0);
    write(frames.length === 1 ? (frames[0] as Buffer) : Buffer.concat(frames));
  }

  /** Runs no code of the user's, since a task may be polling. */
  #receive(head: ToChild, body: unknown): void {
    if (head[0] === 'abort') this.#executor.noteAbort(head[1], head[2], body);
    this.#inbox.push([head, body]);
  }

  #dispatch(): void {
    for (let next = this.#inbox.shift(); next; next = this.#inbox.shift()) this.#handle(...next);
  }

  #handle(head: ToChild, body: unknown): void {
    switch (head[0]) {
      case 'run':
        this.#executor.run(head, body as unknown[] | undefined);
        break;
      case 'abort':
        this.#executor.abort(head[1], head[2], body);
        break;
      case 'answer':
        this.#executor.answer(head[1], head[2], body);
        break;
      case 'start':
        this.#start(head[2]);
        this.end(head[1], false, undefined);
        break;
      case 'load':
        this.#load(head[1], head[2], JSON.stringify(head[3]));
        break;
      case 'ping':
        this.end(head[1], false, undefined);
        break;
      case 'exit':
        this.#exit(0);
    }
  }

  #start({ slot, terminals, tsx, reportsHeap }: ChildSettings): void {
    this.#executor.slot = slot;
    this.#reportsHeap = reportsHeap;
    redirectOutput(
      { post: ({ stream, chunk }) => this.send(['print', stream], 'output', chunk) },
      terminals,
    );
    if (tsx) registerTsx(tsx);
  }

  async #load(request: number, task: number, address: string): Promise<void> {
    try {
      const fn: TaskFunction = await findFunction(native.intern(address), false);
      this.#executor.functions.set(task, fn);
      this.end(request, false, undefined);
    } catch (error) {
      this.end(request, true, error);
    }
  }

  #reportDeath(): void {
    let uncaught: Thrown;
    let isHandled = false;
    process.on('uncaughtExceptionMonitor', () => {
      isHandled = process.listenerCount('uncaughtException') > 1; // while a `once` is still counted
    });
    // With no listener at all, Node would print the error, which the pool's owner is to get instead.
    process.on('uncaughtException', (error) => {
      if (isHandled) return;
      uncaught = { error };
      this.#exit(1);
    });
    process.on('exit', () => {
      // The death comes first, so that the relay takes no task in place of one that has ended.
      write(frameOutcome((): ToRelay => ['dying', uncaught !== undefined], true, uncaught?.error));
      this.#flush();
    });
  }
}

function write(bytes: Buffer): void {
  for (let at = 0; at < bytes.length; ) at += writeSync(TO_RELAY, bytes, at);
}

export function runChild(): void {
  // The relay writes nothing to that pipe, so a read of it ends only when the relay has gone.
  native.killProcessAtEof(TO_RELAY);
  // Node has made the entry the main module, which a task would take for the program's.
  process.argv.length = 1;
  Reflect.deleteProperty(process, 'mainModule');
  new Child();
}
