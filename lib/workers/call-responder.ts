// The owner's side of thisThread.owner. It tracks which tasks are stalled on such a call, or on a
// callback, so that a blocked thread can detect a deadlock.
import { native } from '../binding/addon.js';
import { NONE } from '../binding/protocol.js';
import { type Packet, pack, packThrown, unpack } from '../codec/packet.js';
import { defer } from '../events/deferred.js';
import { Root } from '../runtime/execution.js';
import { type Job, type JobGroup, jobOf } from '../runtime/job.js';
import type { CallingTask } from './exposed-call.js';
import type { CallOrigin, Peer } from './messages.js';

/** A call, not answered yet, from a task, an init or a cleanup on another thread. */
class OpenCall implements CallingTask {
  /** Whether the caller can get no further without the answer. */
  stalled = false;
  hasPermit = true;
  /** The owner's job that the caller is, or descends from. */
  readonly job: Job | undefined;

  constructor(
    readonly thread: number,
    readonly origin: CallOrigin,
    readonly setYielding: (yields: boolean) => void,
  ) {
    this.job = origin.root < 0 ? undefined : jobOf(origin.root);
  }

  get slot(): number {
    return this.origin.slot;
  }

  get isClosure(): boolean {
    return this.origin.kind === 'closure';
  }

  releasePermit(group: JobGroup): void {
    this.#setPermitReleasedFor(group);
  }

  reacquirePermit(): void {
    this.#setPermitReleasedFor(undefined);
  }

  #setPermitReleasedFor(group: JobGroup | undefined): void {
    const { job, slot, origin } = this;
    const own = job?.extension?.group;
    if (!job || !own || (group && group.pool !== own.pool)) return;
    this.hasPermit = !group;
    const tell = () => {
      if (job.id !== NONE && group?.open !== false)
        native.releasePermits(job.id, origin.isRoot ? slot : NONE, group?.id ?? NONE);
    };
    defer(tell); // completions may be being read, and then a job's id may be stale
  }
}

export class CallResponder {
  readonly #open = new Map<number, OpenCall>();

  /** Answers later, since messages are read in the middle of other calls. */
  async answer(
    thread: number,
    peer: Peer,
    { id, args, origin }: { id: number; args: Packet; origin: CallOrigin | undefined },
    run: (args: unknown[], task: CallingTask | undefined) => unknown,
  ): Promise<void> {
    const setYielding = (yields: boolean) => peer.post({ type: 'yield', id, yields });
    const call = origin && this.open(thread, id, origin, setYielding);
    try {
      const given = await Promise.resolve(unpack(args) as unknown[]);
      const value = pack(
        'the result',
        await run(given, origin?.kind === 'hook' ? undefined : call),
      );
      peer.post({ type: 'answer', id, failed: false, value }, value.transfer);
    } catch (error) {
      const value = packThrown(error);
      peer.post({ type: 'answer', id, failed: true, value }, value.transfer);
    }
    this.close(id);
  }

  /** Tracks a call until `close`, and returns what stands for its task. */
  open(
    thread: number,
    id: number,
    origin: CallOrigin,
    setYielding: (yields: boolean) => void,
  ): CallingTask {
    const call = new OpenCall(thread, origin, setYielding);
    this.#open.set(id, call);
    return call;
  }

  close(id: number): void {
    this.#open.delete(id);
  }

  noteStalled(id: number): void {
    const call = this.#open.get(id);
    if (call) call.stalled = true;
  }

  forget(thread: number): void {
    for (const [id, call] of this.#open) if (call.thread === thread) this.#open.delete(id);
  }

  get stalledPeers(): number {
    return new Set(this.#stalled.map(({ thread }) => thread)).size;
  }

  /** How many isolated tasks are stalled in a slot. */
  stalledIn(slot: number): number {
    return countTasks(
      this.#stalled.filter((call) => call.slot === slot && call.origin.execution !== NONE),
    );
  }

  /** Whether a hook is stalled, or a descendant of the job `root`, or at least `enough` tasks. */
  areStalled(root: number | undefined, enough: number): boolean {
    const stalled = this.#stalled;
    return (
      stalled.some(({ origin }) => origin.root === Root.hook || origin.root === root) ||
      countTasks(stalled) >= enough
    );
  }

  /** Whether stalled tasks hold every permit of the group, or of one of its ancestors. */
  holdEveryPermit(group: JobGroup | undefined): boolean {
    if (!group) return false;
    const calls = this.#stalled.filter(
      ({ job, hasPermit }) => hasPermit && job?.id !== NONE && job?.extension?.group?.within(group),
    );
    // A job whose descendants are stalled holds one permit at least.
    const ownCalls = calls.filter(({ origin }) => origin.isRoot);
    const held = Math.max(countTasks(ownCalls), new Set(calls.map(({ job }) => job)).size);
    return held >= group.limit || this.holdEveryPermit(group.parent);
  }

  get #stalled(): OpenCall[] {
    return [...this.#open.values()].filter(({ stalled }) => stalled);
  }
}

/** One task may have made several calls. */
function countTasks(calls: readonly OpenCall[]): number {
  const byPeer = new Map<number, Set<number>>();
  for (const { thread, origin } of calls)
    byPeer.set(thread, (byPeer.get(thread) ?? new Set<number>()).add(origin.execution));
  return [...byPeer.values()].reduce((sum, executions) => sum + executions.size, 0);
}
