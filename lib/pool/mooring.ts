// When a pool keeps the process alive, and its own public face from being collected.
import type { EventEmitter } from 'node:events';
import { type Anchor, dropAnchor, reviewAnchors } from '../native/mailbox.js';
import { Goal } from '../native/protocol.js';
import { hasOffspring } from '../peers/messages.js';
import type { Engine } from './engine.js';

type Owner = Pick<WeakRef<EventEmitter>, 'deref'>;

export class Mooring implements Anchor {
  /** Waits that keep the process alive. */
  waits = 0;
  readonly #engine: Engine;
  readonly #owner: Owner;
  /** The owner, while there is work that may need it. */
  #held: EventEmitter | undefined;
  #anchored = false;
  #stopWatchingPause: (() => void) | undefined;
  /** Whether this thread's tasks may have left others behind, in the isolates that ran them. */
  #mayHaveOffspring = false;
  #stopWatchingOffspring: (() => void) | undefined;

  constructor(engine: Engine, owner: Owner) {
    this.#engine = engine;
    this.#owner = owner;
  }

  get owner(): EventEmitter | undefined {
    return this.#held ?? this.#owner.deref();
  }

  jobBegan(): void {
    this.#mayHaveOffspring = true;
    this.#engine.threads.link?.noteOffspring?.();
    if (!this.#anchored) this.review();
  }

  lastJobEnded(): void {
    if (!this.#anchored) this.#held = undefined;
  }

  /** Something has changed that may give the pool work to do, or take it away. */
  review(): void {
    if (this.#anchored) {
      reviewAnchors();
    } else if (this.waits > 0 || this.#engine.threads.policy.keepAlive) {
      this.#held = this.#owner.deref();
      this.#anchored = true;
      dropAnchor(this);
    } else if (this.#engine.jobs > 0) {
      this.#held ??= this.#owner.deref();
    }
  }

  widthChanged(): void {
    if (this.#engine.deserted) this.#stopWatchingOffspring?.();
    this.review();
  }

  // The queue of a paused pool does not keep the process alive, but its running tasks do.
  pauseChanged(): void {
    const engine = this.#engine;
    const holds = engine.paused && !engine.server && engine.threads.policy.keepAlive;
    this.#mayHaveOffspring = true;
    this.#stopWatchingPause?.();
    this.#stopWatchingPause = holds ? engine.watch(Goal.quiet, () => {}) : undefined;
    this.review();
  }

  weigh(): boolean {
    const { keepAlive } = this.#engine.threads.policy;
    if (this.waits > 0 || (keepAlive && this.#hasWork())) return false;
    this.#anchored = false;
    if (keepAlive || this.#engine.jobs === 0) this.#held = undefined;
    return true;
  }

  #hasWork(): boolean {
    const engine = this.#engine;
    if (engine.lane.running > 0) return true;
    if (engine.paused) return false;
    if (engine.deserted) return engine.unstaffed.wantsJobs;
    if (engine.jobs > 0) {
      return (
        engine.dependents.leaveAnyOf(engine.jobs - engine.dormantJobs) ||
        [...engine.pausedCohorts].some((cohort) => cohort.hasUnread)
      );
    }
    const { link } = engine.threads;
    if (!this.#mayHaveOffspring || !link || !hasOffspring(link.token)) return false;
    if (engine.server || engine.closing) return false;
    this.#mayHaveOffspring = false;
    this.#stopWatchingOffspring = engine.watch(Goal.idle, () => {});
    return true;
  }
}
