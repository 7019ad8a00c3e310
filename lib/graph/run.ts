import { invalid } from '../errors.js';
import { Future } from '../futures/future.js';
import type { Conductor } from './conductor.js';
import type { GraphNode, NodeState } from './node.js';

/** A `Map` from each node to its result. */
export interface GraphResults extends Map<GraphNode, unknown> {
  get<T>(node: GraphNode<T>): T;
}

/** How many nodes are in each state. */
export type NodeCounts = Readonly<Record<NodeState, number>>;

/** A node has ended. It is `'cancelled'` if one that it depends on has failed, or with the run. */
export interface NodeEvent {
  readonly node: GraphNode;
  readonly state: 'fulfilled' | 'rejected' | 'cancelled';
  readonly value: unknown;
  readonly error: unknown;
}

function checkListener(event: unknown, listener: unknown): void {
  if (event !== 'node') throw invalid('event', "'node'", event);
  if (typeof listener !== 'function') throw invalid('listener', 'a function', listener);
}

/**
 * One run of a graph. It settles once no node is running. If any has failed, it rejects with the error
 * of the first of those to have been added. Only `pool.run` makes one.
 */
export class GraphRun extends Future<GraphResults> {
  readonly #conductor: Conductor;

  /** @internal */
  constructor(conductor: Conductor) {
    super(conductor);
    this.#conductor = conductor;
  }

  static {
    Reflect.deleteProperty(GraphRun.prototype, 'constructor'); // to inherit Future's getter
  }

  get paused(): boolean {
    return this.#conductor.cohort.paused;
  }

  /** Lets running nodes finish, and starts no other. Closing the pool then cancels the run. */
  pause(): void {
    this.#conductor.setPaused(true);
  }

  unpause(): void {
    this.#conductor.setPaused(false);
  }

  get counts(): NodeCounts {
    return this.#conductor.counts();
  }

  /** Those of the nodes that have been fulfilled so far, also after a failure. */
  get results(): GraphResults {
    return this.#conductor.results() as GraphResults;
  }

  stateOf(node: GraphNode): NodeState {
    return this.#conductor.stateOf(this.#conductor.graph.checkNode('node', node));
  }

  /** Hears of each node's end. A listener that is added right after `pool.run` misses none. */
  on(event: 'node', listener: (event: NodeEvent) => void): this {
    checkListener(event, listener);
    this.#conductor.events.on(event, listener);
    this.#conductor.followAll();
    return this;
  }

  off(event: 'node', listener: (event: NodeEvent) => void): this {
    checkListener(event, listener);
    this.#conductor.events.off(event, listener);
    return this;
  }
}
