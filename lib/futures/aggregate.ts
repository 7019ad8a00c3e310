// The source of a MultiFuture whose parts are futures that exist already.

import { tooMany } from '../util/errors.js';
import { effectiveContext } from '../util/task-context.js';
import type { Future } from './future.js';
import { Parts, type PartsSource } from './parts.js';

/** The nesting limit. An aggregate settles the ones that contain it recursively, on the stack. */
const DEEPEST = 256;

/**
 * Orders tasks for cancelling: queued ones first, and latest first, so that none starts merely
 * because a task ahead of it, in a slot or a key, was cancelled.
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
  /** How deeply pending aggregates are nested in this one, counting itself. */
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

  /** Starts following the members. Call it once the MultiFuture exists. */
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
    const inTask = effectiveContext() !== undefined;
    // Each wait by a task must yield its slot. Outside tasks, only the first untimed wait matters.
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

  /** The members, with pending aggregates flattened and duplicates removed. */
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
