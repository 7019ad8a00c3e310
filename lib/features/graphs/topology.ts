// One run of one plan. A run has a topology for the nodes that it began with, and more for later
// ones.
import { type KernelFailure, native, registers } from '../../binding/addon.js';
import { NONE, Register } from '../../binding/protocol.js';
import { onWatch, topologies } from '../../events/completion-queue.js';
import { type Failure, Outcome } from '../../futures/outcome.js';
import { kernelError } from '../../kernels/failure.js';
import { anyDetached, lostBuffer } from '../../kernels/overload.js';
import { pin } from '../../kernels/pins.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { BobbinError } from '../../util/errors.js';
import { takesArrayOf } from './kernels.js';
import { type GraphNode, Phase } from './node.js';
import type { GraphPlan } from './plan.js';

export class Topology {
  /** Set once every node has ended, after which there is one last batch of events. */
  over = false;
  readonly first: number;
  /** NONE once it has been freed. */
  #id: number;
  #lastPhases: Uint8Array | undefined;
  readonly #pinnedArgs: (readonly unknown[])[] = [];
  readonly #unpin: (() => void)[] = [];

  /** `wake` is called, while completions are being read, when it has events. */
  constructor(
    readonly plan: GraphPlan,
    group: number,
    wake: () => void,
  ) {
    this.first = plan.first;
    this.#id = native.makeTopology(group, plan.native);
    this.borrow(plan.arrays);
    topologies.set(this.#id, wake);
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
    this.#pinnedArgs.push(args);
    this.#unpin.push(pin(args));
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

  /** Keeps the node from being queued until `release`. False if it has been queued already. */
  hold({ index }: GraphNode): boolean {
    return !this.freed && native.holdNode(this.#id, index - this.first);
  }

  release({ index }: GraphNode, doomed: boolean, call?: object): void {
    native.releaseNode(this.#id, index - this.first, doomed, call);
  }

  finish({ index }: GraphNode, phase: Phase): void {
    native.finishNode(this.#id, index - this.first, phase);
  }

  /** Asks for an event when the node ends or, with no argument, when any node does. */
  follow(node?: GraphNode): void {
    if (!this.freed) native.followNode(this.#id, node ? node.index - this.first : NONE);
  }

  /** Nodes that this thread is to run now, and ones that have ended. */
  events(): { node: GraphNode; ready: boolean }[] {
    return native.topologyEvents(this.#id).map((event) => ({
      node: this.plan.nodes[event >>> 1] as GraphNode,
      ready: event % 2 === 1,
    }));
  }

  /** Whether a kernel that has yet to end is given the addon's own copy of the node's array. */
  passesOn(node: GraphNode): boolean {
    const end = this.first + this.plan.nodes.length;
    return node.successors.some(
      (next) =>
        next.index < end && takesArrayOf(next.spec, node) && this.phaseOf(next) < Phase.fulfilled,
    );
  }

  /** A copy of the result of a kernel that has been fulfilled. */
  resultOf({ index }: GraphNode): unknown {
    return native.nodeResult(this.#id, index - this.first);
  }

  /** Why a kernel has failed or was dropped. Undefined if that is only because of another node. */
  failureOf(node: GraphNode, pool: PoolHandle): Failure | undefined {
    const failure = this.resultOf(node) as KernelFailure | undefined;
    const status = registers[Register.flags];
    const code = native.errorCodes[status];
    const rejected = (text: string) =>
      code && { outcome: Outcome.rejected, error: new BobbinError(code, text) };
    if (failure && code) return { outcome: Outcome.rejected, error: kernelError(failure) };
    if (code === 'ERR_BOBBIN_LIMIT') return rejected('There is no memory for another task');
    if (code !== 'ERR_BOBBIN_INVALID_ARGUMENT') return code && pool.canceller.failureOf(status);
    return rejected(
      `Expected the arguments of the node ${node.label} to have an extent that suits its kernel and its range, but the results that it was given do not`,
    );
  }

  /** Frees the addon's state. Returns an error if a borrowed buffer was detached during the run. */
  free(): BobbinError | undefined {
    this.#lastPhases = this.phases;
    topologies.delete(this.#id);
    native.freeTopology(this.#id);
    this.#id = NONE;
    for (const unpin of this.#unpin.splice(0)) unpin();
    return this.#pinnedArgs.splice(0).some(anyDetached) ? lostBuffer() : undefined;
  }
}
