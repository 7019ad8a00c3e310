import type { EventEmitter } from 'node:events';
import { Future, type FutureState, type Source } from '../../futures/future.js';
import { invalid } from '../../util/errors.js';
import type { Graph } from './graph.js';
import type { GraphNode, NodeState } from './node.js';
import type { GraphResults } from './results.js';

/** How many nodes are in each state. */
export type NodeCounts = Readonly<Record<NodeState, number>>;

/** A node has ended. It is `'cancelled'` if one that it depends on has failed, or with the run. */
export interface NodeEvent {
  readonly node: GraphNode;
  readonly state: 'fulfilled' | 'rejected' | 'cancelled';
  readonly value: unknown;
  readonly error: unknown;
}

/** @internal What a GraphRun asks of its executor. */
export interface RunControl extends Source {
  readonly graph: Graph;
  readonly group: { readonly paused: boolean };
  readonly events: EventEmitter<{ node: [NodeEvent] }>;
  setPaused(paused: boolean): void;
  /** From now on, every node's end is to be an event. */
  followAll(): void;
  counts(): NodeCounts;
  results(): Map<GraphNode, unknown>;
  stateOf(node: GraphNode): NodeState;
}

function checkListener(event: unknown, listener: unknown): void {
  if (event !== 'node') throw invalid('event', "'node'", event);
  if (typeof listener !== 'function') throw invalid('listener', 'a function', listener);
}

/**
 * One run of a graph. It settles once no node is running. If any has failed, it rejects with the
 * error of the first of those to have been added. Only `pool.run` makes one.
 */
export class GraphRun extends Future<GraphResults> {
  readonly #executor: RunControl;

  /** @internal */
  constructor(executor: RunControl) {
    super(executor);
    this.#executor = executor;
  }

  static {
    Reflect.deleteProperty(GraphRun.prototype, 'constructor'); // to inherit Future's getter
  }

  get paused(): boolean {
    return this.#executor.group.paused;
  }

  /** Lets running nodes finish, and starts no other. Closing the pool then cancels the run. */
  pause(): void {
    this.#executor.setPaused(true);
  }

  unpause(): void {
    this.#executor.setPaused(false);
  }

  get counts(): NodeCounts {
    return this.#executor.counts();
  }

  /** The results of the nodes that have been fulfilled so far, even after a failure. */
  get results(): GraphResults {
    return this.#executor.results() as GraphResults;
  }

  stateOf(node: GraphNode): NodeState {
    return this.#executor.stateOf(this.#executor.graph.checkNode('node', node));
  }

  /** @internal */
  override summary(): {
    className: string;
    state: FutureState;
    paused: boolean;
    counts: NodeCounts;
  } {
    return { ...super.summary(), className: 'GraphRun', paused: this.paused, counts: this.counts };
  }

  /** Hears of each node's end. A listener that is added right after `pool.run` misses none. */
  on(event: 'node', listener: (event: NodeEvent) => void): this {
    checkListener(event, listener);
    this.#executor.events.on(event, listener);
    this.#executor.followAll();
    return this;
  }

  off(event: 'node', listener: (event: NodeEvent) => void): this {
    checkListener(event, listener);
    this.#executor.events.off(event, listener);
    return this;
  }
}
