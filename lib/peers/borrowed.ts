// A pool as a thread other than its owner has it: one of its isolates, or a Worker of the user's.
import type { MessagePort } from 'node:worker_threads';
import { BobbinError, closedError } from '../errors.js';
import { serve } from '../isolates/serve.js';
import { native } from '../native/binding.js';
import { recipients } from '../native/mailbox.js';
import { NONE } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import type { Job } from '../pool/jobs.js';
import type { Failure, Policy, Staff } from '../pool/staff.js';
import { Cell, type PoolToken } from './messages.js';
import { Spoke } from './spoke.js';

function readPolicy(cells: Int32Array): Policy {
  const read = (cell: Cell) => Atomics.load(cells, cell);
  return {
    mostThreads: read(Cell.mostThreads),
    elastic: read(Cell.elastic) === 1,
    concurrency: read(Cell.concurrency),
    killAfter: read(Cell.killAfter) === NONE ? Infinity : read(Cell.killAfter),
    bounded: read(Cell.bounded) === 1,
    callerRuns: read(Cell.callerRuns) === 1,
    traced: read(Cell.traced) === 1,
    keepAlive: read(Cell.keepAlive) === 1,
    context: undefined,
  };
}

export class Borrowed implements Staff {
  readonly ready = Promise.resolve();
  readonly starting = false;
  policy: Policy;
  readonly link: Spoke;
  readonly #engine: Engine;
  #serving: Promise<void> | undefined;

  constructor(engine: Engine, token: PoolToken, port: MessagePort) {
    this.#engine = engine;
    this.policy = readPolicy(token.cells);
    this.link = new Spoke(engine, token, port);
  }

  /** A reset waits for this thread's init and cleanup, and for its word that it has stopped. */
  get needsEventLoop(): boolean {
    const engine = this.#engine;
    return (
      (engine.server !== undefined && this.link.dismissed) ||
      (engine.callerIsInside && !engine.currentTask())
    );
  }

  get broken(): boolean {
    return native.errorCodes[native.refusal(this.#engine.id)] === 'ERR_BOBBIN_KERNEL';
  }

  openLink(): Spoke {
    return this.link;
  }

  initError(): unknown {
    return new BobbinError(
      'ERR_BOBBIN_KERNEL',
      "The pool's init has failed; its owner has the cause",
    );
  }

  runPendingHooks(): void {}

  awaitsHooks(): boolean {
    return false;
  }

  readNews(): void {
    this.link.readMessages();
    this.policy = readPolicy(this.link.token.cells);
    this.#engine.restaffed();
  }

  prepareGuest(): boolean {
    return Atomics.load(this.link.token.cells, Cell.guestOpen) === 1;
  }

  callOwner(name: string, args: unknown[]): Promise<unknown> {
    return this.link.hungUp ? Promise.reject(closedError()) : this.link.calls.make(name, args);
  }

  /** Lends this thread to the pool, until either of the two ends that. */
  serve(): Promise<void> {
    const { link } = this;
    if (link.hungUp) return Promise.resolve();
    link.keepAlive(true);
    this.#serving ??= link
      .apply()
      .then((briefing) => briefing && serve(this.#engine, link, briefing))
      .finally(() => {
        link.keepAlive(false);
        this.#serving = undefined;
      });
    return this.#serving;
  }

  seal(drain: boolean): void {
    const all = !drain || this.#engine.isPaused();
    for (const id of this.#engine.jobIds())
      if (all || (recipients[id] as Job).control?.repeats) native.drop(id);
  }

  async close(): Promise<Failure> {
    await this.#engine.ownWorkEnded();
    this.link.dismiss();
    await this.#serving?.catch(() => {});
    await this.#engine.ownWorkEnded();
    this.link.hangUp();
    return undefined;
  }
}
