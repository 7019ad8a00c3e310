import { AGAIN } from '../../codec/crossing.js';
import { KernelWork } from '../../kernels/kernel.js';
import { anyDetached } from '../../kernels/overload.js';
import { Form } from '../../tasks/form.js';
import { IsolatedWork } from '../../tasks/isolated.js';
import { checkWork, type Work } from '../../tasks/work.js';
import { checkIndex, checkOptions, checkString, checkTime } from '../../util/checks.js';
import { BobbinError, invalid, listOf } from '../../util/errors.js';
import { INSPECT, standIn } from '../../util/inspecting.js';
import { readOptions } from '../task-options/options.js';
import type { AgainAfter } from './again.js';
import { toDot } from './dot.js';
import { checkKernel } from './kernels.js';
import { GraphNode, isNode, type NodeSpec } from './node.js';
import { GraphPlan } from './plan.js';
import type { GraphResults } from './results.js';

export interface NodeOptions {
  /** The nodes that it waits for, beside those whose results it is given. */
  after?: Iterable<GraphNode> | undefined;
  priority?: number | undefined;
  /** How long it waits, in ms, once the nodes that it waits for have ended. It holds no thread. */
  delay?: number | undefined;
  /** Its name in drawings, errors, traces and listings. */
  label?: string | undefined;
}

export interface RangeNodeOptions extends NodeOptions {
  /** Runs the work for each index, as `submitLoop` does. The node then has no result. */
  range: readonly [first: number, end: number];
  blocks?: number | undefined;
  blockSize?: number | undefined;
}

/**
 * A closure's leading arguments, as `with` gives those of other work. A node stands for its result.
 */
interface Given<Args extends unknown[]> {
  args: { [I in keyof Args]: Args[I] | GraphNode<Args[I]> };
}

/** @internal A run that is under way, and so must hear of new nodes and edges. */
export interface ActiveRun {
  wake(): void;
  hold(node: GraphNode): ((need?: GraphNode) => void) | undefined;
}

type Result<R> = Exclude<Awaited<R>, typeof AGAIN | AgainAfter>;

const WORK_KEYS = ['after', 'priority', 'delay', 'label', 'args', 'range'];
const RANGE_KEYS = [...WORK_KEYS, 'blocks', 'blockSize'];

/** A shortest way from one to the other, or undefined. */
function findPath<T>(from: T, to: T, next: (at: T) => Iterable<T>): T[] | undefined {
  const cameFrom = new Map<T, T | undefined>([[from, undefined]]);
  for (const at of cameFrom.keys()) {
    if (at === to) break;
    for (const step of next(at)) if (!cameFrom.has(step)) cameFrom.set(step, at);
  }
  if (!cameFrom.has(to)) return undefined;
  const path: T[] = [];
  for (let at: T | undefined = to; at !== undefined; at = cameFrom.get(at)) path.push(at);
  return path.reverse();
}

function cycle(path: readonly GraphNode[]): BobbinError {
  const labels = path.map(({ label }) => label);
  if (labels.length > 21) labels.splice(10, labels.length - 20, '…');
  const error = new BobbinError(
    'ERR_BOBBIN_CYCLE',
    `That would make a cycle: ${labels.join(' → ')}`,
  );
  return Object.assign(error, { path });
}

function readRange(range: unknown): NodeSpec['range'] {
  if (range === undefined) return undefined;
  if (!Array.isArray(range) || range.length !== 2)
    throw invalid('range', 'a pair [first, end]', range);
  const [first, end] = range;
  checkIndex('range[0]', first);
  checkIndex('range[1]', end);
  return [first, end];
}

/** Work, and the order that it must run in. `pool.run` runs it, any number of times. */
export class Graph {
  /** What a node returns to be queued again. It is `Symbol.for('bobbin.again')`. */
  static readonly again: typeof AGAIN = AGAIN;

  /**
   * What a closure or an isolated task returns to be queued again after `ms`, during which it holds
   * no thread. It is `{ again: Graph.again, delay: ms }`.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT`
   */
  static againAfter(ms: number): AgainAfter {
    return { again: AGAIN, delay: checkTime('ms', ms) };
  }

  /** @internal */
  readonly nodes: GraphNode[] = [];
  /** @internal */
  readonly runs = new Set<ActiveRun>();
  readonly #subgraphs = new Set<Graph>();
  /** Whether this is a node of another graph. Until it is, no subgraph can lead back to it. */
  #nested = false;
  /** While every edge leads to a later node, another such edge can close no cycle. */
  #ordered = true;
  #plan: GraphPlan | undefined;
  /** The last spec that had no options, which the next node may share. */
  #plain: NodeSpec | undefined;

  /** How many nodes it has. */
  get size(): number {
    return this.nodes.length;
  }

  /** @internal */
  [INSPECT](): object {
    return this.nodes ? standIn(this, 'Graph', { size: this.size }) : this;
  }

  /**
   * Adds a node, to the runs that are under way too. A node among the work's arguments is one that
   * it waits for, and stands for that node's result.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT`, or `ERR_BOBBIN_CYCLE` for a graph that holds this one
   */
  add<Args extends unknown[]>(
    work: (...args: [...Args, i: number]) => unknown,
    options: RangeNodeOptions & Given<Args>,
  ): GraphNode<void>;
  add(work: Work<[i: number], unknown>, options: RangeNodeOptions): GraphNode<void>;
  add<Args extends unknown[], R>(
    work: (...args: Args) => R,
    options: NodeOptions & Given<Args>,
  ): GraphNode<Result<R>>;
  add<R>(work: Work<[], R>, options?: NodeOptions): GraphNode<Result<R>>;
  add(graph: Graph, options?: Omit<NodeOptions, 'priority'>): GraphNode<GraphResults>;
  add(work: unknown, options: unknown = {}): GraphNode {
    const keys =
      work instanceof Graph
        ? ['after', 'delay', 'label']
        : Object(options).range === undefined
          ? WORK_KEYS
          : RANGE_KEYS;
    const given = checkOptions(options, keys);
    const { after = [] } = given;
    if (typeof Object(after)[Symbol.iterator] !== 'function' || typeof after === 'string')
      throw invalid('after', 'a list of nodes', after);
    const needs = listOf('after', after as Iterable<unknown>).map((need, i) =>
      this.checkNode(`after[${i}]`, need),
    );
    const spec = this.#readSpec(work, given);
    for (const arg of spec.args) if (isNode(arg)) needs.push(arg);
    const node = new GraphNode(this, this.size, spec, needs);
    if (work instanceof Graph) {
      const mayClose = work === this || this.#nested;
      if (mayClose && findPath<Graph>(work, this, (graph) => graph.#subgraphs))
        throw cycle([node, node]);
      work.#nested = true;
      this.#subgraphs.add(work);
    }
    for (const need of needs) need.successors.push(node);
    this.nodes.push(node);
    this.#plan = undefined;
    for (const run of this.runs) run.wake();
    return node;
  }

  /**
   * Makes `second` wait for `first`, in the runs that are under way too.
   * @throws `ERR_BOBBIN_CYCLE`, whose `path` has the nodes; or `ERR_BOBBIN_INVALID_ARGUMENT`, also
   * if a run has already queued `second`
   */
  precede(first: GraphNode, second: GraphNode, ...none: []): void {
    const [third] = none as unknown[];
    if (third !== undefined)
      throw invalid('a third argument', 'absent, with a call for each edge', third);
    this.checkNode('first', first);
    this.checkNode('second', second);
    const ordered = this.#ordered && first.index < second.index;
    const mayClose = first === second || (!ordered && first.needs.length > 0);
    const path = mayClose && findPath(second, first, (node) => node.successors);
    if (path) throw cycle([first, ...path]);
    const held = [...this.runs].map((run) => run.hold(second));
    const inTime = !held.includes(undefined);
    for (const release of held) release?.(inTime ? first : undefined);
    if (!inTime)
      throw invalid(
        'second',
        'a node that is still waiting in every run of its graph',
        second,
        `${second.label}, which is not`,
      );
    first.successors.push(second);
    second.needs.push(first);
    this.#ordered = ordered;
    this.#plan = undefined;
  }

  /**
   * The graph for Graphviz. A kernel is a box, an isolated task a hexagon, a closure an ellipse and
   * a graph a folder. A range has two borders, and an edge that carries no result is dashed.
   */
  toDot(): string {
    return toDot(this.nodes);
  }

  /** @internal */
  checkNode(name: string, node: unknown): GraphNode {
    if (!isNode(node)) throw invalid(name, 'a node', node);
    if (node.graph !== this)
      throw invalid(name, 'a node of this graph', node, `${node.label}, of another`);
    return node;
  }

  /** @internal Compiles the nodes from `first` on. The plan of the whole graph is cached. */
  planFrom(first: number, traced: boolean): GraphPlan {
    if (first > 0) return new GraphPlan(this.nodes.slice(first), first, traced);
    if (this.#plan?.traced !== traced || this.#plan.stale)
      this.#plan = new GraphPlan([...this.nodes], 0, traced);
    return this.#plan;
  }

  #readSpec(given: unknown, options: Record<string, unknown>): NodeSpec {
    let work = given instanceof Graph ? given : checkWork('work', given);
    const { priority, delay, label, blocks, blockSize, args: leading } = options;
    const isPlain =
      priority === undefined &&
      delay === undefined &&
      label === undefined &&
      leading === undefined &&
      options.range === undefined;
    if (isPlain && this.#plain?.work === work && !anyDetached(this.#plain.args)) return this.#plain;
    const range = readRange(options.range);
    if (range && work instanceof KernelWork) work = work.forRange(false, ...range);
    const plan = readOptions(
      range ? Form.loop : Form.task,
      range ? { priority, delay, label, blocks, blockSize } : { priority, delay, label },
    );
    if (leading !== undefined && typeof work !== 'function')
      throw invalid('args', 'absent, since a kernel or an isolated task has with()', leading);
    if (leading !== undefined && !Array.isArray(leading))
      throw invalid('args', 'an array', leading);
    const args =
      work instanceof KernelWork || work instanceof IsolatedWork
        ? work.args
        : [...((leading ?? []) as unknown[])];
    for (const [i, arg] of args.entries()) if (isNode(arg)) this.checkNode(`argument ${i}`, arg);
    const overload = work instanceof KernelWork ? checkKernel(work, range) : undefined;
    const spec = { work, args, plan, range, label: checkString('label', label ?? ''), overload };
    if (isPlain) this.#plain = spec;
    return spec;
  }
}
