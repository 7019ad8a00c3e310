// The JavaScript side of a graph's run; the addon runs the kernel nodes. This runs the hosted nodes
// (closures, isolated tasks and subgraphs), supplies their results to kernels, schedules nodes that
// are added during the run, and emits events.

import { EventEmitter } from 'node:events';
import { AGAIN } from '../../codec/crossing.js';
import { expectCompletion } from '../../events/pump.js';
import type { Future } from '../../futures/future.js';
import { type Failure, Outcome } from '../../futures/outcome.js';
import { KernelWork } from '../../kernels/kernel.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import type { CheckedWork } from '../../tasks/work.js';
import { cancellation, throwUncaught } from '../../util/errors.js';
import { Operation } from '../groups/operation.js';
import { type AgainAfter, asAgain, optionsFor } from './again.js';
import { type ActiveRun, Graph } from './graph.js';
import { makeKernelCall, suppliers } from './kernels.js';
import { type GraphNode, isNode, type NodeState, Phase } from './node.js';
import { resultsOf } from './results.js';
import { GraphRun, type NodeCounts, type NodeEvent, type RunControl } from './run.js';
import { Topology } from './topology.js';

/** An ended task counts as begun, since its node is 'running' until the next step sees the end. */
function hasBegun({ pending, source }: Future<unknown>): boolean {
  return !pending || source.started();
}

export class GraphExecutor extends Operation implements RunControl, ActiveRun {
  readonly future: GraphRun = new GraphRun(this);
  readonly events = new EventEmitter<{ node: [NodeEvent] }>();
  readonly #topologies: Topology[] = [];
  readonly #live = new Set<Topology>();
  /** How many of the graph's nodes are this run's so far. */
  #size = 0;
  /** The nodes' results. A kernel's is cached here only once no other kernel can change it. */
  readonly #values = new Map<GraphNode, unknown>();
  readonly #errors = new Map<GraphNode, unknown>();
  readonly #hosted = new Map<GraphNode, Future<unknown>>();
  readonly #followers = new Map<GraphNode, ((fulfilled: boolean) => void)[]>();
  readonly #children = new Set<GraphExecutor>();
  #settledHosted: GraphNode[] = [];
  #ended: GraphNode[] = [];
  #lostBufferError: unknown;

  constructor(
    pool: PoolHandle,
    readonly graph: Graph,
    parent?: GraphExecutor,
  ) {
    super(pool, parent?.group);
  }

  /** Starts a run. Throws if a node's argument has become invalid, as a detached buffer has. */
  static run(
    pool: PoolHandle,
    graph: Graph,
    signal: AbortSignal | undefined,
    parent?: GraphExecutor,
  ): GraphRun {
    graph.planFrom(0, pool.backend.policy.traced);
    const executor = new GraphExecutor(pool, graph, parent);
    executor.begin(signal, true);
    graph.runs.add(executor);
    if (parent) parent.#children.add(executor);
    executor.whenEnded(() => {
      graph.runs.delete(executor);
      if (parent) parent.#children.delete(executor);
    });
    executor.#advance();
    executor.wake(); // no event, and no end, comes before the caller can listen
    if (!executor.stopped) expectCompletion(pool.id);
    return executor.future;
  }

  setPaused(paused: boolean): void {
    if (this.stopped || !this.future.pending) return;
    this.group.setPaused(paused);
    this.#passOnPause();
  }

  followAll(): void {
    for (const topology of this.#live) topology.follow();
    this.wake();
  }

  /**
   * Keeps a node from being queued, so that an edge can be added. Returns a function that releases
   * the node, after `need` if that is given; or undefined if the node is already queued.
   */
  hold(node: GraphNode): ((need?: GraphNode) => void) | undefined {
    const topology = this.#topologyOf(node);
    if (!topology) return () => {};
    if (!topology.hold(node)) return undefined;
    return (need) =>
      this.#whenAllEnded(need ? [need] : [], (fulfilled) => topology.release(node, !fulfilled));
  }

  stateOf(node: GraphNode): NodeState {
    const phase = this.#phaseOf(node);
    const future = this.#hosted.get(node);
    return future && hasBegun(future) ? 'running' : (Phase[phase] as NodeState);
  }

  counts(): NodeCounts {
    const tally = [0, 0, 0, 0, 0, 0] as [number, number, number, number, number, number];
    let uncompiled = this.future.pending ? this.graph.size : this.#size;
    for (const { phases } of this.#topologies) {
      for (const phase of phases) tally[phase as Phase]++;
      uncompiled -= phases.length;
    }
    tally[this.stopped ? Phase.cancelled : Phase.waiting] += uncompiled;
    for (const node of this.#errors.keys()) {
      if (this.#topologyOf(node)?.phaseOf(node) !== Phase.cancelled) continue;
      tally[Phase.cancelled]--; // the kernel refused a supplied argument
      tally[Phase.rejected]++;
    }
    const [waiting, queued, running, fulfilled, rejected, cancelled] = tally;
    const started = [...this.#hosted.values()].filter(hasBegun).length;
    return {
      waiting,
      queued: queued - started,
      running: running + started,
      fulfilled,
      rejected,
      cancelled,
    };
  }

  results(): Map<GraphNode, unknown> {
    const nodes = this.graph.nodes
      .slice(0, this.#size)
      .filter((node) => this.#phaseOf(node) === Phase.fulfilled);
    return new Map(nodes.map((node) => [node, this.#resultOf(node)]));
  }

  override stop(failure: Failure): boolean {
    if (this.stopped || !this.future.pending) return false;
    for (const child of this.#children) child.stop(failure);
    for (const topology of this.#live) topology.stop();
    return super.stop(failure);
  }

  closing(): void {
    if (this.group.halted) this.cancel(cancellation('its pool was closed'));
  }

  protected step(): void {
    const over = [...this.#live].filter((topology) => topology.over);
    for (const node of this.#settledHosted.splice(0)) this.#finishHosted(node);
    this.#advance();
    for (const topology of over) this.#free(topology);
    for (const node of this.#ended.splice(0)) this.#emit(node);
    if (this.#live.size > 0 || this.#size < this.graph.size) return;
    let first: GraphNode | undefined;
    for (const node of this.#errors.keys()) if (!first || node.index < first.index) first = node;
    const error = first ? this.#errors.get(first) : this.#lostBufferError;
    this.end(
      first || this.#lostBufferError ? { outcome: Outcome.rejected, error } : undefined,
      resultsOf(this.graph.nodes, this.#values),
    );
  }

  /** Schedules nodes that have been added to the graph, and acts on the topologies' events. */
  #advance(): void {
    if (this.#size < this.graph.size) this.#addNewNodes();
    for (const topology of this.#live) {
      for (const { node, ready } of topology.events()) {
        if (ready) this.#startHosted(node);
        else this.#noteEnd(node, topology);
      }
    }
  }

  #addNewNodes(): void {
    const first = this.#size;
    let topology: Topology | undefined;
    this.#size = this.graph.size;
    try {
      if (!this.stopped)
        topology = new Topology(
          this.graph.planFrom(first, this.pool.backend.policy.traced),
          this.group.id,
          this.wake,
        );
    } catch (error) {
      this.stop({ outcome: Outcome.rejected, error });
    }
    if (!topology) {
      for (const node of this.graph.nodes.slice(first)) {
        this.#ended.push(node);
        this.#notifyFollowers(node, false);
      }
      return;
    }
    this.#topologies.push(topology);
    this.#live.add(topology);
    topology.setPaused(this.group.halted);
    if (this.events.listenerCount('node') > 0) topology.follow();
    for (const node of this.#followers.keys()) if (node.index >= first) topology.follow(node);
    for (const node of topology.plan.latecomers) {
      for (const need of node.needs) if (need.index < first) this.hold(node)?.(need);
    }
    for (const node of topology.plan.supplied) this.#supply(node, topology);
    topology.start();
  }

  #supply(node: GraphNode, topology: Topology): void {
    const needs = suppliers(node.spec, topology.first);
    // A kernel's array may be copied for it, and that must come after whatever else writes to the
    // array.
    const copies = needs.some(({ spec }) => spec.work instanceof KernelWork);
    topology.hold(node);
    this.#whenAllEnded(copies ? node.needs : needs, (fulfilled) => {
      let call: object | undefined;
      try {
        if (fulfilled && !this.stopped) {
          const made = makeKernelCall(
            node.spec,
            topology.first,
            topology.plan.labelOf(node),
            (need) => this.#resultOf(need),
          );
          topology.borrow(made.args);
          call = made.call;
        }
      } catch (error) {
        // The node is rejected only if its other dependencies succeed, so that it would have run.
        this.#whenAllEnded(node.needs, (due) => {
          if (due) this.#errors.set(node, error);
          topology.release(node, true);
        });
        return;
      }
      topology.release(node, !call, call);
    });
  }

  #whenAllEnded(nodes: readonly GraphNode[], ended: (fulfilled: boolean) => void): void {
    let left = nodes.length + 1;
    let all = true;
    const count = (fulfilled: boolean) => {
      all &&= fulfilled;
      if (--left === 0) ended(all);
    };
    for (const node of nodes) {
      const phase = this.#phaseOf(node);
      if (phase >= Phase.fulfilled) {
        count(phase === Phase.fulfilled);
        continue;
      }
      const followers = this.#followers.get(node) ?? [];
      this.#followers.set(node, followers);
      followers.push(count);
      this.#topologyOf(node)?.follow(node);
      this.wake();
    }
    count(true);
  }

  #notifyFollowers(node: GraphNode, fulfilled: boolean): void {
    const followers = this.#followers.get(node);
    this.#followers.delete(node);
    for (const ended of followers ?? []) ended(fulfilled);
  }

  #startHosted(node: GraphNode, again?: AgainAfter): void {
    const { range } = node.spec;
    const topology = this.#topologyOf(node) as Topology;
    if (this.stopped) {
      topology.finish(node, Phase.cancelled);
      return;
    }
    const arrived = () => this.#settledHosted.push(node);
    try {
      const plan = again ? optionsFor(again, node.spec.plan) : node.spec.plan;
      // A graph is no task, so an empty one waits out its delay.
      const isDelayedGraph = node.spec.work instanceof Graph && plan.extended?.delay;
      const work = isDelayedGraph ? () => AGAIN : node.spec.work;
      if (work instanceof Graph) {
        const run = GraphExecutor.run(this.pool, work, undefined, this);
        this.track(run, arrived);
        this.#hosted.set(node, run);
        return;
      }
      const args = node.spec.args.map((arg) => (isNode(arg) ? this.#resultOf(arg) : arg));
      const bound =
        work instanceof IsolatedWork
          ? new IsolatedWork(work.task, args)
          : args.length === 0
            ? (work as CheckedWork)
            : (work as (...args: unknown[]) => unknown).bind(undefined, ...args);
      const [first, end] = range ?? [0, 1];
      this.#hosted.set(
        node,
        this.submit(
          { form: range ? Form.loop : Form.task, first, end, work: bound, plan },
          arrived,
        ),
      );
    } catch (error) {
      this.#errors.set(node, error);
      topology.finish(node, Phase.rejected);
    }
  }

  #finishHosted(node: GraphNode): void {
    const { outcome, content } = this.#hosted.get(node) as Future<unknown>;
    const topology = this.#topologyOf(node) as Topology;
    const again = outcome === Outcome.fulfilled && !node.spec.range && asAgain(content);
    this.#hosted.delete(node);
    if (outcome === Outcome.cancelled) {
      this.stop({ outcome, error: content });
      topology.finish(node, Phase.cancelled);
    } else if (outcome === Outcome.rejected) {
      this.#errors.set(node, content);
      topology.finish(node, Phase.rejected);
    } else if (again) {
      this.#startHosted(node, again);
    } else {
      if (!node.spec.range) this.#values.set(node, content);
      topology.finish(node, Phase.fulfilled);
    }
  }

  #noteEnd(node: GraphNode, topology: Topology): void {
    const fulfilled = topology.phaseOf(node) === Phase.fulfilled;
    const failure = fulfilled ? undefined : topology.failureOf(node, this.pool);
    if (failure?.outcome === Outcome.cancelled) this.stop(failure);
    else if (failure) this.#errors.set(node, failure.error);
    this.#ended.push(node);
    this.#notifyFollowers(node, fulfilled);
  }

  #free(topology: Topology): void {
    for (const { node } of topology.events()) this.#noteEnd(node, topology); // those just followed
    for (const node of topology.plan.valued)
      if (topology.phaseOf(node) === Phase.fulfilled && !this.#values.has(node))
        this.#values.set(node, topology.resultOf(node));
    const lost = topology.free();
    this.#lostBufferError ??= lost;
    this.#live.delete(topology);
  }

  #emit(node: GraphNode): void {
    if (this.events.listenerCount('node') === 0) return;
    const state = this.stateOf(node) as NodeEvent['state'];
    const event: NodeEvent = {
      node,
      state,
      value: state === 'fulfilled' ? this.#resultOf(node) : undefined,
      error: this.#errors.get(node),
    };
    try {
      this.events.emit('node', event);
    } catch (error) {
      throwUncaught(error); // as from any listener
    }
  }

  #passOnPause(): void {
    for (const topology of this.#live) topology.setPaused(this.group.halted);
    for (const child of this.#children) child.#passOnPause();
  }

  #topologyOf({ index }: GraphNode): Topology | undefined {
    const topologies = this.#topologies;
    let low = 0;
    for (let high = topologies.length; high - low > 1; ) {
      const middle = (low + high) >>> 1;
      if ((topologies[middle] as Topology).first <= index) low = middle;
      else high = middle;
    }
    const topology = topologies[low];
    return topology && index < topology.first + topology.plan.nodes.length ? topology : undefined;
  }

  #phaseOf(node: GraphNode): Phase {
    const phase =
      this.#topologyOf(node)?.phaseOf(node) ?? (this.stopped ? Phase.cancelled : Phase.waiting);
    return phase === Phase.cancelled && this.#errors.has(node) ? Phase.rejected : phase;
  }

  #resultOf(node: GraphNode): unknown {
    const topology = this.#topologyOf(node);
    if (
      !topology ||
      topology.freed ||
      !(node.spec.work instanceof KernelWork) ||
      this.#values.has(node)
    )
      return this.#values.get(node);
    // Once the addon has no more use for an array, all share one copy, and so see each other's
    // writes.
    const isFinal = !topology.passesOn(node);
    const value = topology.resultOf(node);
    if (isFinal) this.#values.set(node, value);
    return value;
  }
}
