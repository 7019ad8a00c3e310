import { cross } from '../../codec/crossing.js';
import type { Overload } from '../../kernels/overload.js';
import type { CheckedWork } from '../../tasks/work.js';
import type { placeholderType } from '../../util/bound.js';
import { invalid } from '../../util/errors.js';
import type { CheckedOptions } from '../task-options/options.js';

/** A node's state in one run. It is `'waiting'` until the nodes that it depends on have ended. */
export type NodeState = 'waiting' | 'queued' | 'running' | 'fulfilled' | 'rejected' | 'cancelled';

/** @internal As in native/addon/topology.h. */
export enum Phase {
  waiting,
  queued,
  running,
  fulfilled,
  rejected,
  cancelled,
}

/** @internal What a node knows of a graph: its own, or one that is its work. */
export interface Subgraph {
  readonly size: number;
  readonly nodes: readonly GraphNode[];
}

/** @internal What a node does. Nodes that do the same share one. */
export interface NodeSpec {
  readonly work: CheckedWork | Subgraph;
  /** The work's bound arguments, or a closure's `args` option. Some may be nodes. */
  readonly args: readonly unknown[];
  readonly plan: CheckedOptions;
  readonly range: readonly [first: number, end: number] | undefined;
  readonly label: string;
  /** A kernel's overload, unless the choice depends on a value that JavaScript has yet to make. */
  readonly overload: Overload | undefined;
}

/**
 * A node of a graph. Among the arguments of a later node, it stands for its result. Only a graph
 * makes one.
 */
export class GraphNode<T = unknown> {
  /** @hidden */
  declare readonly [placeholderType]: T;
  /** @internal */
  readonly graph: Subgraph;
  /** Its place in the order that the nodes were added. */
  readonly index: number;
  /** @internal */
  readonly spec: NodeSpec;
  /** @internal */
  readonly needs: GraphNode[];
  /** @internal */
  readonly successors: GraphNode[] = [];

  /** @internal */
  constructor(graph: Subgraph, index: number, spec: NodeSpec, needs: GraphNode[]) {
    if (!Array.isArray(needs)) throw invalid('a GraphNode', 'made by graph.add()', graph);
    this.graph = graph;
    this.index = index;
    this.spec = spec;
    this.needs = needs;
  }

  /** The node's `label` option, or else the name of its work, or else its index. */
  get label(): string {
    const { label, work } = this.spec;
    const { name } = work as { name?: unknown };
    return label || (typeof name === 'string' && name) || `#${this.index}`;
  }

  /** @internal */
  [cross](): never {
    throw new TypeError(
      'a node cannot cross threads. It stands for its result only as a whole argument of another node',
    );
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `GraphNode(${JSON.stringify(this.label)})`;
  }
}

/** @internal */
export function isNode(value: unknown): value is GraphNode {
  return value instanceof GraphNode;
}
