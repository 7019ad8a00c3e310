// An AbortSignal in a task's arguments. Nothing is sent unless it aborts. Then every thread is told,
// and remembers it until the signal's jobs have ended, since any of them may start a queued one.
import { addAbortListener } from 'node:events';
import { type Packet, pack, packThrown, unpack } from '../../codec/packet.js';
import type { Proxied } from '../../codec/proxies.js';
import { defer } from '../../events/deferred.js';
import { invalid } from '../../util/errors.js';
import { hasAborted, refreshWhenRead } from '../../util/polled-signal.js';
import { outsideTasks } from '../../util/task-context.js';
import type { Abort, Post } from './messages.js';

/** Any number of threads may unpack it, for as long as `kept` is kept. */
function packReason(reason: unknown, kept: object[]): Packet {
  const name = "the signal's reason";
  try {
    const packet = pack(name, reason, kept);
    if (packet.transfer.length === 0) return packet;
    throw invalid(name, 'copied or shared, since every thread gets it', reason, 'a move()');
  } catch (error) {
    return packThrown(error);
  }
}

/** The submitter's side. A signal has one listener however many jobs it has. */
export class SignalSources {
  readonly #post: Post;
  readonly #sources = new Map<AbortSignal, { jobs: number; readonly stop: () => void }>();

  constructor(post: Post) {
    this.#post = post;
  }

  hold(proxied: Proxied): void {
    for (const [signal, id] of proxied) {
      if (typeof signal === 'function') continue;
      const source = this.#sources.get(signal) ?? { jobs: 0, stop: this.#listen(signal, id) };
      if (source.jobs++ === 0) this.#sources.set(signal, source);
    }
  }

  release(proxied: Proxied): void {
    for (const signal of proxied.keys()) {
      if (typeof signal === 'function') continue;
      const source = this.#sources.get(signal);
      if (!source || --source.jobs > 0) continue;
      this.#sources.delete(signal);
      source.stop();
    }
  }

  #listen(signal: AbortSignal, id: number): () => void {
    let kept: object[] | undefined;
    const listener = addAbortListener(signal, () => {
      kept = [];
      this.#post({ type: 'proxy', kind: 'abort', id, reason: packReason(signal.reason, kept) });
    });
    return () => {
      listener[Symbol.dispose]();
      if (kept) this.#post({ type: 'proxy', kind: 'abort', id, reason: undefined });
    };
  }
}

export interface Follower {
  readonly signal: AbortSignal;
  /** Aborts the signal if this thread has read that its source has aborted. */
  update(): void;
}

/** The tasks' side. */
export class SignalFollowers {
  /** The aborts that are in force, by the signal's id. */
  readonly aborts = new Map<number, Abort>();
  /** The followers whose tasks are running. */
  readonly active = new Set<Follower>();
  readonly #readMessages: () => void;

  constructor(readMessages: () => void) {
    this.#readMessages = readMessages;
  }

  read(abort: Abort): void {
    if (!abort.reason) {
      this.aborts.delete(abort.id);
      return;
    }
    this.aborts.set(abort.id, abort);
    if (this.active.size > 0) defer(() => outsideTasks(this.#update));
  }

  /** Asking whether the signal has aborted reads the port, so synchronous code can poll it. */
  follow(id: number): Follower {
    const controller = new AbortController();
    const { signal } = controller;
    const update = () => {
      const reason = this.aborts.get(id)?.reason;
      if (reason && !hasAborted(signal)) controller.abort(unpack(reason));
    };
    const follower = { signal, update };
    refreshWhenRead(signal, () => {
      if (!this.active.has(follower)) return;
      this.#readMessages();
      update();
    });
    this.#readMessages(); // it may have aborted while the task was queued
    return follower;
  }

  readonly #update = () => {
    for (const follower of this.active) follower.update();
  };
}
