// What a run resolves to. Filling a Map takes longer than running as many small kernels, so a large
// graph's Map is filled only when it is first iterated or changed.

import { inspect } from 'node:util';
import { type GraphNode, isNode } from './node.js';

/** A `Map` from each node to its result. */
export interface GraphResults extends Map<GraphNode, unknown> {
  /** Returns the node's result, with the node's own result type. */
  get<T>(node: GraphNode<T>): T;
}

type Results = Map<GraphNode, unknown>;

const LARGE = 4096;

class LazyResults extends Map<GraphNode, unknown> {
  /** Undefined once it has been filled. */
  #nodes: readonly GraphNode[] | undefined;
  readonly #size: number;
  readonly #values: Results;

  constructor(nodes: readonly GraphNode[], values: Results) {
    super();
    this.#nodes = nodes;
    this.#size = nodes.length;
    this.#values = values;
  }

  // Every other method of Map, whichever this runtime has, fills it first.
  static {
    const answered: PropertyKey[] = ['constructor', 'get', 'has', 'size'];
    for (const key of Reflect.ownKeys(Map.prototype)) {
      const { value: method } = Object.getOwnPropertyDescriptor(Map.prototype, key) ?? {};
      if (typeof method !== 'function' || answered.includes(key)) continue;
      const value = function (this: LazyResults, ...args: unknown[]) {
        return method.apply(this.#fill(), args);
      };
      Object.defineProperty(LazyResults.prototype, key, {
        value,
        writable: true,
        configurable: true,
      });
    }
  }

  override get size(): number {
    return this.#nodes ? this.#size : super.size;
  }

  override get(node: GraphNode): unknown {
    return this.#nodes ? this.#values.get(node) : super.get(node);
  }

  override has(node: GraphNode): boolean {
    return this.#nodes
      ? isNode(node) && node.index < this.#size && this.#nodes[node.index] === node
      : super.has(node);
  }

  [inspect.custom](): Results {
    return new Map(this);
  }

  #fill(): this {
    for (const node of this.#nodes?.slice(0, this.#size) ?? [])
      super.set(node, this.#values.get(node));
    this.#nodes = undefined;
    return this;
  }
}

/** `values` may omit undefined results. Nodes that are added later are left out. */
export function resultsOf(nodes: readonly GraphNode[], values: Results): Results {
  return nodes.length > LARGE
    ? new LazyResults(nodes, values)
    : new Map(nodes.map((node) => [node, values.get(node)]));
}
