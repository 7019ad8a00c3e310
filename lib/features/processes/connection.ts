// The relay's end of the pipes to its child: requests, and the child's life and death.
import type { ChildProcess } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { setImmediate, setTimeout } from 'node:timers';
import { malformed } from '../../codec/reader.js';
import { releaseStack } from '../../util/stacks.js';
import { isolateState } from '../../workers/isolate-state.js';
import type { ProcessConfig, ProcessEnd } from '../../workers/messages.js';
import { FrameEncoder, FrameReader, frameOutcome } from './frames.js';
import { FROM_RELAY, TO_RELAY, type ToChild, type ToRelay } from './protocol.js';
import { killChild, killGroup, spawnChild } from './spawn.js';

export type CallMessage = Extract<ToRelay, ['call' | 'awaited' | 'yield', ...unknown[]]>;

export interface ConnectionListener {
  /** It throws if the message makes no sense. */
  called(head: CallMessage, body: unknown): void;
  /** The child can run no more tasks. */
  failing(): void;
  /** The child has exited unasked, and all that it sent has been read. */
  died(death: Death): void;
}

export interface Death extends ProcessEnd {
  readonly cause: unknown;
}

/** How long the pipe of a child that has exited is still read, in ms. */
const PIPE_GRACE = 250;

function ignore(): void {}

export class Connection {
  readonly #child: ChildProcess;
  readonly #output: Writable | undefined;
  readonly #listener: ConnectionListener;
  readonly #requests = new Map<number, (failed: boolean, value: unknown) => void>();
  #lastRequest = 0;
  #cause: { readonly error: unknown } | undefined;
  #closed: (() => void) | undefined;

  constructor(config: ProcessConfig, listener: ConnectionListener) {
    const child = spawnChild(config);
    this.#child = child;
    this.#listener = listener;
    child.on('error', (error) => child.pid === undefined && this.#end({ error }));
    // With no descriptors left, Node makes no pipes.
    this.#output = (child.stdio?.[FROM_RELAY] as Writable | undefined)?.on('error', ignore);
    if (!this.#output) return;
    // These carry only what does not go through the child's own streams, as from native code.
    for (const name of ['stdout', 'stderr'] as const)
      child[name]?.on('data', (chunk) => process[name].write(chunk)).on('error', ignore);
    const input = child.stdio[TO_RELAY] as Readable;
    const reader = new FrameReader<ToRelay>((head, body) => this.#read(head, body));
    input.on('error', ignore).on('data', (chunk) => {
      try {
        reader.push(chunk);
      } catch (cause) {
        this.#cause = { error: new Error('Its process sent a malformed message', { cause }) };
        input.destroy();
      }
    });
    const exit = new Promise((resolve) => child.once('exit', resolve));
    child.once('exit', () => {
      killGroup(child);
      // A process that has left the group may hold the pipe open.
      setTimeout(() => setImmediate(() => input.destroy()), PIPE_GRACE).unref();
    });
    input.once('close', () => {
      this.kill(); // it may only have closed the pipe
      exit.then(() => setImmediate(() => this.#end(this.#cause)));
    });
  }

  nextRequest(): number {
    return ++this.#lastRequest;
  }

  /** While the child has other work, the frames of one tick share a system call. */
  write(frame: Buffer): void {
    const output = this.#output;
    if (this.#requests.size > 0 && output?.writableCorked === 0) {
      output.cork();
      process.nextTick(() => output.uncork());
    }
    output?.write(frame);
  }

  send(head: ToChild, name?: string, body?: unknown): void {
    this.write(new FrameEncoder().frame(head, name, body));
  }

  sendOutcome(head: (failed: boolean) => ToChild, failed: boolean, value: unknown): void {
    this.write(frameOutcome(head, failed, value));
  }

  /** Settles with the request's answer. If the child dies it never does, since the relay then ends. */
  answerTo(request: number, ended = ignore): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#requests.set(request, (failed, value) => {
        ended();
        (failed ? reject : resolve)(value);
      });
    });
  }

  ask(head: (request: number) => ToChild): Promise<unknown> {
    const request = this.nextRequest();
    this.send(head(request));
    return this.answerTo(request);
  }

  /** Resolves to whether the child's event loop has turned while no task began or ended there. */
  async isAwaiting(): Promise<boolean> {
    const [begun, open] = [this.#lastRequest, this.#requests.size];
    await this.ask((request) => ['ping', request]);
    return this.#lastRequest === begun + 1 && this.#requests.size === open;
  }

  kill(): void {
    this.#listener.failing();
    killChild(this.#child);
  }

  /** Has the child exit, and resolves once it has. */
  close(): Promise<void> {
    this.send(['exit']);
    return new Promise((resolve) => {
      this.#closed = resolve;
    });
  }

  #read(head: ToRelay, body: unknown): void {
    switch (head[0]) {
      case 'ended': {
        const [, request, failed, rethrown, actors, heapBytes] = head;
        const settle = this.#requests.get(request) ?? malformed();
        this.#requests.delete(request);
        isolateState.actors = actors;
        isolateState.childHeapBytes = heapBytes;
        if (failed && !rethrown) releaseStack(body);
        settle(failed, body);
        break;
      }
      case 'call':
      case 'awaited':
      case 'yield':
        this.#listener.called(head, body);
        break;
      case 'print':
        process[head[1] === 'stderr' ? 'stderr' : 'stdout'].write(body as string | Uint8Array);
        break;
      case 'dying':
        if (head[1]) this.#cause = { error: body };
        this.#listener.failing();
        break;
      default:
        malformed();
    }
  }

  #end(known: { readonly error: unknown } | undefined): void {
    const { pid, signalCode: signal, exitCode: code } = this.#child;
    const exitCode = pid === undefined ? null : code;
    const what = signal ? `was ended by ${signal}` : `exited with code ${exitCode}`;
    const cause = known ? known.error : new Error(`Its process ${what}`);
    if (this.#closed) this.#closed();
    else this.#listener.died({ cause, signal, exitCode });
  }
}
