// A pool as a thread other than its owner has it: one of its isolates, or a Worker of the user's.
import type { MessagePort } from 'node:worker_threads';
import { BobbinError, closedError } from '../errors.js';
import { serve } from '../isolates/serve.js';
import { native } from '../native/binding.js';
import type { Engine } from '../pool/engine.js';
import type { Failure, Staff } from '../pool/staff.js';
import { Cell, type PoolToken } from './messages.js';
import { Spoke } from './spoke.js';

export class Borrowed implements Staff {
  readonly ready = Promise.resolve();
  readonly starting = false;
  readonly needsEventLoop = false;
  readonly link: Spoke;
  readonly #engine: Engine;
  #serving: Promise<void> | undefined;

  constructor(
    engine: Engine,
    readonly token: PoolToken,
    port: MessagePort,
  ) {
    this.#engine = engine;
    this.link = new Spoke(engine, token, port);
  }

  get count(): number {
    return Atomics.load(this.token.cells, Cell.threads);
  }

  get settings(): { concurrency: number } {
    return { concurrency: Atomics.load(this.token.cells, Cell.concurrency) };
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

  runPendingInit(): void {}

  prepareGuest(): boolean {
    return Atomics.load(this.token.cells, Cell.guestOpen) === 1;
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
    if (!drain || this.#engine.isPaused())
      for (const id of this.#engine.jobIds()) native.cancel(id);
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
