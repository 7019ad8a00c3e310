// One run of one plan. A run has a stage for the nodes that it began with, and more for later ones.
import { BobbinError } from '../errors.js';
import { Outcome } from '../futures/future.js';
import type { Failure } from '../futures/parts.js';
import { lend } from '../kernels/borrowed.js';
import { anyDetached, lostBuffer } from '../kernels/overload.js';
import { native, registers } from '../native/binding.js';
import { onWatch, stages } from '../native/mailbox.js';
import { NONE, Register } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import { takesArrayOf } from './kernels.js';
import { type GraphNode, Phase } from './node.js';
import type { GraphPlan } from './plan.js';

export class Stage {
  /** Set once every node has ended, after which there is one last lot of news. */
  over = false;
  readonly first: number;
  /** NONE once it has been freed. */
  #id: number;
  #lastPhases: Uint8Array | undefined;
  readonly #borrowed: (readonly unknown[])[] = [];
  readonly #giveBack: (() => void)[] = [];

  /** `wake` is called, while mail is being read, when there is news. */
  constructor(
    readonly plan: GraphPlan,
    group: number,
    wake: () => void,
  ) {
    this.first = plan.first;
    this.#id = native.makeTopology(group, plan.native);
    this.borrow(plan.arrays);
    stages.set(this.#id, wake);
    onWatch(this.#id, () => {
      this.over = true;
      wake();
    });
  }

  get freed(): boolean {
    return this.#id === NONE;
  }

  get phases(): Uint8Array {
    return this.#lastPhases ?? native.topologyPhases(this.#id);
  }

  phaseOf({ index }: GraphNode): Phase {
    return this.#lastPhases?.[index - this.first] ?? native.nodePhase(this.#id, index - this.first);
  }

  borrow(args: readonly unknown[]): void {
    this.#borrowed.push(args);
    this.#giveBack.push(lend(args));
  }

  start(): void {
    native.startTopology(this.#id);
  }

  stop(): void {
    if (!this.freed) native.stopTopology(this.#id);
  }

  setPaused(paused: boolean): void {
    if (!this.freed) native.pauseTopology(this.#id, paused);
  }

  /** False if it is too late. */
  hold({ index }: GraphNode): boolean {
    return !this.freed && native.holdNode(this.#id, index - this.first);
  }

  release({ index }: GraphNode, doomed: boolean, recipe?: object): void {
    native.releaseNode(this.#id, index - this.first, doomed, recipe);
  }

  finish({ index }: GraphNode, phase: Phase): void {
    native.finishNode(this.#id, index - this.first, phase);
  }

  /** Asks for news of its end, or of every node's. */
  follow(node?: GraphNode): void {
    if (!this.freed) native.followNode(this.#id, node ? node.index - this.first : NONE);
  }

  /** Nodes that this thread is to run now, and ones that have ended. */
  news(): { node: GraphNode; ready: boolean }[] {
    return native
      .topologyEvents(this.#id)
      .map((news) => ({ node: this.plan.nodes[news >>> 1] as GraphNode, ready: news % 2 === 1 }));
  }

  /** Whether a kernel that has yet to end is given the addon's own copy of the node's array. */
  passesOn(node: GraphNode): boolean {
    const end = this.first + this.plan.nodes.length;
    return node.successors.some(
      (next) =>
        next.index < end && takesArrayOf(next.duty, node) && this.phaseOf(next) < Phase.fulfilled,
    );
  }

  /** A copy of the result of a kernel that has been fulfilled. */
  resultOf({ index }: GraphNode): unknown {
    return native.nodeResult(this.#id, index - this.first);
  }

  /** Why a kernel has failed or was dropped. Undefined if that is only because of another node. */
  failureOf(node: GraphNode, engine: Engine): Failure | undefined {
    const message = this.resultOf(node);
    const status = registers[Register.flags];
    const code = native.errorCodes[status];
    const rejected = (text: string) =>
      code && { outcome: Outcome.rejected, error: new BobbinError(code, text) };
    if (typeof message === 'string' && code) return rejected(message);
    if (code === 'ERR_BOBBIN_LIMIT') return rejected('There is no memory for another task');
    if (code !== 'ERR_BOBBIN_INVALID_ARGUMENT') return code && engine.dropOf(status);
    return rejected(
      `Expected the arguments of the node ${node.label} to have an extent that suits its kernel and its range, but the results that it was given do not`,
    );
  }

  /** Returns an error if a kernel's writes have been lost. */
  free(): BobbinError | undefined {
    this.#lastPhases = this.phases;
    stages.delete(this.#id);
    native.freeTopology(this.#id);
    this.#id = NONE;
    for (const giveBack of this.#giveBack.splice(0)) giveBack();
    return this.#borrowed.splice(0).some(anyDetached) ? lostBuffer() : undefined;
  }
}
