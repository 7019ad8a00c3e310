// The source of a MultiFuture whose parts are futures that exist already.

import { tooMany } from '../util/errors.js';
import { lastContext } from '../util/task-context.js';
import type { Future } from './future.js';
import { Parts, type PartsSource } from './parts.js';

/** An aggregate settles those that it is in, on the stack. */
const DEEPEST = 256;

/**
 * The queued ones first, and from the last, so that none starts because one that was ahead of it,
 * in a slot or in a key, has just gone.
 */
export function inOrderToCancel<T>(tasks: readonly T[], hasStarted: (task: T) => boolean): T[] {
  const queued: T[] = [];
  const started: T[] = [];
  for (const task of tasks) (hasStarted(task) ? started : queued).push(task);
  return queued.reverse().concat(started.reverse());
}

export class Aggregate implements PartsSource {
  readonly parts: Parts;
  readonly #members: readonly Future<unknown>[];
  /** How many aggregates that are pending it is made of, one in another. */
  readonly #depth: number = 1;
  #awaited = false;

  constructor(members: readonly Future<unknown>[]) {
    for (const { pending, source } of members)
      if (pending && source instanceof Aggregate)
        this.#depth = Math.max(this.#depth, source.#depth + 1);
    if (this.#depth > DEEPEST)
      throw tooMany('levels of MultiFuture.from', DEEPEST, 'Give it all the futures in one list');
    this.#members = members;
    this.parts = new Parts(members.length, this);
  }

  /** Called once the whole exists. */
  begin(): void {
    const { parts } = this;
    if (parts.length === 0) parts.finish();
    this.#members.forEach((member, part) => {
      const settled = () => {
        parts.settle(part, member.outcome, member.content);
        if (parts.readyCount === parts.length) parts.finish();
      };
      parts.future(part);
      if (member.pending) member.listen(settled);
      else settled();
    });
  }

  futureOf(part: number): Future<unknown> {
    return this.#members[part] as Future<unknown>;
  }

  get needs(): readonly Future<unknown>[] {
    return this.#members;
  }

  help(): boolean {
    return false;
  }

  follow(): void {}

  refresh(): void {
    for (const member of this.#leaves()) void member.done;
  }

  started(): boolean {
    return this.#leaves().some((member) => member.state !== 'queued');
  }

  awaited(whole: Future<unknown>, timed: boolean): void {
    const inTask = lastContext()?.live;
    // A task's wait yields its slot. Any other adds nothing to the first that had no time limit.
    if (!whole.pending || (this.#awaited && !inTask)) return;
    this.#awaited ||= !timed && !inTask;
    for (const member of this.#leaves()) if (member.pending) member.noteWait(timed);
  }

  block(): void {
    for (const member of this.#members) member.block();
  }

  cancel(reason: unknown): boolean {
    const members = inOrderToCancel(this.#leaves(), (member) => member.state !== 'queued');
    return members.reduce((any, member) => member.cancel(reason) || any, false);
  }

  beginning(): Promise<boolean> {
    return Promise.any(this.#members.map((member) => member.started)).then(
      () => true,
      () => false,
    );
  }

  /** Its members, with pending aggregates opened. Each comes once, however many aggregates share it. */
  #leaves(): readonly Future<unknown>[] {
    if (this.#depth === 1) return this.#members;
    const leaves: Future<unknown>[] = [];
    const seen = new Set<Future<unknown>>();
    const visit = (member: Future<unknown>) => {
      if (seen.has(member)) return;
      seen.add(member);
      if (member.pending && member.source instanceof Aggregate)
        member.source.#members.forEach(visit);
      else leaves.push(member);
    };
    this.#members.forEach(visit);
    return leaves;
  }
}
