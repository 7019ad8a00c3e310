// This thread's part in a run of a graph: the nodes that are JavaScript or graphs, the values that
// kernels need from those, the nodes that come late, and the events.
import { EventEmitter } from 'node:events';
import { AGAIN } from '../codec/crossing.js';
import { Operation } from '../compose/operation.js';
import { cancellation } from '../errors.js';
import { type Future, Outcome } from '../futures/future.js';
import type { Failure } from '../futures/parts.js';
import { IsolatedWork } from '../isolates/work.js';
import { Binding } from '../kernels/kernel.js';
import { expectMail } from '../native/mailbox.js';
import type { Engine } from '../pool/engine.js';
import { Form } from '../pool/options.js';
import { Graph } from './graph.js';
import { makeRecipe, suppliers } from './kernels.js';
import { type GraphNode, isNode, type NodeState, Phase } from './node.js';
import { resultsOf } from './results.js';
import { GraphRun, type NodeCounts, type NodeEvent } from './run.js';
import { Stage } from './stage.js';

/** A task that has ended counts, since its node runs until that news has been taken in. */
function hasBegun({ pending, source }: Future<unknown>): boolean {
  return !pending || source.started();
}

export class Conductor extends Operation {
  readonly future: GraphRun = new GraphRun(this);
  readonly events = new EventEmitter<{ node: [NodeEvent] }>();
  readonly #stages: Stage[] = [];
  readonly #live = new Set<Stage>();
  /** How many of the graph's nodes are this run's so far. */
  #size = 0;
  /** Of those that have one. A kernel's is here once it has been read for good. */
  readonly #values = new Map<GraphNode, unknown>();
  readonly #errors = new Map<GraphNode, unknown>();
  readonly #hosted = new Map<GraphNode, Future<unknown>>();
  readonly #followers = new Map<GraphNode, ((fulfilled: boolean) => void)[]>();
  readonly #children = new Set<Conductor>();
  #arrived: GraphNode[] = [];
  #ended: GraphNode[] = [];
  #lost: unknown;

  constructor(
    engine: Engine,
    readonly graph: Graph,
    parent?: Conductor,
  ) {
    super(engine, parent?.cohort);
  }

  /** It throws if an argument has gone bad since its node was added. */
  static run(
    engine: Engine,
    graph: Graph,
    signal: AbortSignal | undefined,
    parent?: Conductor,
  ): GraphRun {
    graph.planFrom(0, engine.threads.policy.traced);
    const conductor = new Conductor(engine, graph, parent);
    conductor.begin(signal, true);
    graph.runs.add(conductor);
    if (parent) parent.#children.add(conductor);
    conductor.whenEnded(() => {
      graph.runs.delete(conductor);
      if (parent) parent.#children.delete(conductor);
    });
    conductor.#advance();
    conductor.wake(); // no event, and no end, comes before the caller can listen
    if (!conductor.stopped) expectMail(engine.id);
    return conductor.future;
  }

  setPaused(paused: boolean): void {
    if (this.stopped || !this.future.pending) return;
    this.cohort.setPaused(paused);
    this.#passOnPause();
  }

  followAll(): void {
    for (const stage of this.#live) stage.follow();
    this.wake();
  }

  /**
   * Holds a node that this run has already taken on. Returns what makes it wait for `need`, or lets it
   * go with none; or nothing if it is too late.
   */
  hold(node: GraphNode): ((need?: GraphNode) => void) | undefined {
    const stage = this.#stageOf(node);
    if (!stage) return () => {};
    if (!stage.hold(node)) return undefined;
    return (need) =>
      this.#whenAllEnded(need ? [need] : [], (fulfilled) => stage.release(node, !fulfilled));
  }

  stateOf(node: GraphNode): NodeState {
    const phase = this.#phaseOf(node);
    const future = this.#hosted.get(node);
    return future && hasBegun(future) ? 'running' : (Phase[phase] as NodeState);
  }

  counts(): NodeCounts {
    const tally = [0, 0, 0, 0, 0, 0] as [number, number, number, number, number, number];
    let unstaged = this.future.pending ? this.graph.size : this.#size;
    for (const { phases } of this.#stages) {
      for (const phase of phases) tally[phase as Phase]++;
      unstaged -= phases.length;
    }
    tally[this.stopped ? Phase.cancelled : Phase.waiting] += unstaged;
    for (const node of this.#errors.keys()) {
      if (this.#stageOf(node)?.phaseOf(node) !== Phase.cancelled) continue;
      tally[Phase.cancelled]--; // what it was to be supplied with was refused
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
    for (const stage of this.#live) stage.stop();
    return super.stop(failure);
  }

  closing(): void {
    if (this.cohort.halted) this.cancel(cancellation('its pool was closed'));
  }

  protected step(): void {
    const over = [...this.#live].filter((stage) => stage.over);
    for (const node of this.#arrived.splice(0)) this.#takeIn(node);
    this.#advance();
    for (const stage of over) this.#free(stage);
    for (const node of this.#ended.splice(0)) this.#emit(node);
    if (this.#live.size > 0 || this.#size < this.graph.size) return;
    let first: GraphNode | undefined;
    for (const node of this.#errors.keys()) if (!first || node.index < first.index) first = node;
    const error = first ? this.#errors.get(first) : this.#lost;
    this.end(
      first || this.#lost ? { outcome: Outcome.rejected, error } : undefined,
      resultsOf(this.graph.nodes, this.#values),
    );
  }

  /** Takes on new nodes, and acts on the stages' news. */
  #advance(): void {
    if (this.#size < this.graph.size) this.#takeOn();
    for (const stage of this.#live) {
      for (const { node, ready } of stage.news()) {
        if (ready) this.#host(node);
        else this.#noteEnd(node, stage);
      }
    }
  }

  #takeOn(): void {
    const first = this.#size;
    let stage: Stage | undefined;
    this.#size = this.graph.size;
    try {
      if (!this.stopped)
        stage = new Stage(
          this.graph.planFrom(first, this.engine.threads.policy.traced),
          this.cohort.id,
          this.wake,
        );
    } catch (error) {
      this.stop({ outcome: Outcome.rejected, error });
    }
    if (!stage) {
      for (const node of this.graph.nodes.slice(first)) {
        this.#ended.push(node);
        this.#tellFollowers(node, false);
      }
      return;
    }
    this.#stages.push(stage);
    this.#live.add(stage);
    stage.setPaused(this.cohort.halted);
    if (this.events.listenerCount('node') > 0) stage.follow();
    for (const node of this.#followers.keys()) if (node.index >= first) stage.follow(node);
    for (const node of stage.plan.latecomers) {
      for (const need of node.needs) if (need.index < first) this.hold(node)?.(need);
    }
    for (const node of stage.plan.supplied) this.#supply(node, stage);
    stage.start();
  }

  #supply(node: GraphNode, stage: Stage): void {
    const needs = suppliers(node.duty, stage.first);
    // A kernel's array may be copied for it, and that must come after whatever else writes to the array.
    const copies = needs.some(({ duty }) => duty.work instanceof Binding);
    stage.hold(node);
    this.#whenAllEnded(copies ? node.needs : needs, (fulfilled) => {
      let recipe: object | undefined;
      try {
        if (fulfilled && !this.stopped) {
          const made = makeRecipe(node.duty, stage.first, stage.plan.labelOf(node), (need) =>
            this.#resultOf(need),
          );
          stage.borrow(made.args);
          recipe = made.recipe;
        }
      } catch (error) {
        // It fails only if it would have run.
        this.#whenAllEnded(node.needs, (due) => {
          if (due) this.#errors.set(node, error);
          stage.release(node, true);
        });
        return;
      }
      stage.release(node, !recipe, recipe);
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
      this.#stageOf(node)?.follow(node);
      this.wake();
    }
    count(true);
  }

  #tellFollowers(node: GraphNode, fulfilled: boolean): void {
    const followers = this.#followers.get(node);
    this.#followers.delete(node);
    for (const ended of followers ?? []) ended(fulfilled);
  }

  #host(node: GraphNode): void {
    const { work, range, plan } = node.duty;
    const stage = this.#stageOf(node) as Stage;
    if (this.stopped) {
      stage.finish(node, Phase.cancelled);
      return;
    }
    const arrived = () => this.#arrived.push(node);
    try {
      if (work instanceof Graph) {
        const run = Conductor.run(this.engine, work, undefined, this);
        this.track(run, arrived);
        this.#hosted.set(node, run);
        return;
      }
      const args = node.duty.args.map((arg) => (isNode(arg) ? this.#resultOf(arg) : arg));
      const bound =
        work instanceof IsolatedWork
          ? new IsolatedWork(work.task, args)
          : args.length === 0
            ? work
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
      stage.finish(node, Phase.rejected);
    }
  }

  #takeIn(node: GraphNode): void {
    const { outcome, content } = this.#hosted.get(node) as Future<unknown>;
    const stage = this.#stageOf(node) as Stage;
    this.#hosted.delete(node);
    if (outcome === Outcome.cancelled) {
      this.stop({ outcome, error: content });
      stage.finish(node, Phase.cancelled);
    } else if (outcome === Outcome.rejected) {
      this.#errors.set(node, content);
      stage.finish(node, Phase.rejected);
    } else if (content === AGAIN) {
      this.#host(node);
    } else {
      if (!node.duty.range) this.#values.set(node, content);
      stage.finish(node, Phase.fulfilled);
    }
  }

  #noteEnd(node: GraphNode, stage: Stage): void {
    const fulfilled = stage.phaseOf(node) === Phase.fulfilled;
    const failure = fulfilled ? undefined : stage.failureOf(node, this.engine);
    if (failure?.outcome === Outcome.cancelled) this.stop(failure);
    else if (failure) this.#errors.set(node, failure.error);
    this.#ended.push(node);
    this.#tellFollowers(node, fulfilled);
  }

  #free(stage: Stage): void {
    for (const { node } of stage.news()) this.#noteEnd(node, stage); // those just followed
    for (const node of stage.plan.valued)
      if (stage.phaseOf(node) === Phase.fulfilled && !this.#values.has(node))
        this.#values.set(node, stage.resultOf(node));
    const lost = stage.free();
    this.#lost ??= lost;
    this.#live.delete(stage);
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
      queueMicrotask(() => {
        throw error; // an uncaught exception, as from any listener
      });
    }
  }

  #passOnPause(): void {
    for (const stage of this.#live) stage.setPaused(this.cohort.halted);
    for (const child of this.#children) child.#passOnPause();
  }

  #stageOf({ index }: GraphNode): Stage | undefined {
    const stages = this.#stages;
    let low = 0;
    for (let high = stages.length; high - low > 1; ) {
      const middle = (low + high) >>> 1;
      if ((stages[middle] as Stage).first <= index) low = middle;
      else high = middle;
    }
    const stage = stages[low];
    return stage && index < stage.first + stage.plan.nodes.length ? stage : undefined;
  }

  #phaseOf(node: GraphNode): Phase {
    const phase =
      this.#stageOf(node)?.phaseOf(node) ?? (this.stopped ? Phase.cancelled : Phase.waiting);
    return phase === Phase.cancelled && this.#errors.has(node) ? Phase.rejected : phase;
  }

  #resultOf(node: GraphNode): unknown {
    const stage = this.#stageOf(node);
    if (!stage || stage.freed || !(node.duty.work instanceof Binding) || this.#values.has(node))
      return this.#values.get(node);
    // Once the addon has no more use for an array, all share one copy, and so see each other's writes.
    const isFinal = !stage.passesOn(node);
    const value = stage.resultOf(node);
    if (isFinal) this.#values.set(node, value);
    return value;
  }
}
