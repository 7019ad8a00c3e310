import type { EventEmitter } from 'node:events';
import { Future, type FutureState, type Source } from '../../futures/future.js';
import { invalid } from '../../util/errors.js';
import type { Graph } from './graph.js';
import type { GraphNode, NodeState } from './node.js';
import type { GraphResults } from './results.js';

/** How many nodes are in each state. */
export type NodeCounts = Readonly<Record<NodeState, number>>;

/** What a run's `'node'` listeners receive when a node has ended. */
export interface NodeEvent {
  /** The node that has ended. */
  readonly node: GraphNode;
  /** How the node ended. It is `'cancelled'` if a dependency failed or the run was cancelled. */
  readonly state: 'fulfilled' | 'rejected' | 'cancelled';
  /** The node's result, if it was fulfilled. */
  readonly value: unknown;
  /** Why the node failed, if it did. */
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

  /** Whether this run is paused. */
  get paused(): boolean {
    return this.#executor.group.paused;
  }

  /** Lets running nodes finish, and starts no other. Closing the pool then cancels the run. */
  pause(): void {
    this.#executor.setPaused(true);
  }

  /** Lets nodes start again after {@link pause}. */
  unpause(): void {
    this.#executor.setPaused(false);
  }

  /** How many nodes are in each state now. */
  get counts(): NodeCounts {
    return this.#executor.counts();
  }

  /** The results of the nodes that have been fulfilled so far, even after a failure. */
  get results(): GraphResults {
    return this.#executor.results() as GraphResults;
  }

  /**
   * Returns a node's state in this run.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT` if the node is not in this graph
   */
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

  /** Calls `listener` as each node ends. A listener added right after `pool.run` misses no node. */
  on(event: 'node', listener: (event: NodeEvent) => void): this {
    checkListener(event, listener);
    this.#executor.events.on(event, listener);
    this.#executor.followAll();
    return this;
  }

  /** Removes a listener that {@link on} added. */
  off(event: 'node', listener: (event: NodeEvent) => void): this {
    checkListener(event, listener);
    this.#executor.events.off(event, listener);
    return this;
  }
}
