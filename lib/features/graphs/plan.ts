// Consecutive nodes of a graph, compiled for the addon. A plan serves for any number of runs.
import { native } from '../../binding/addon.js';
import { KernelWork } from '../../kernels/kernel.js';
import { anyDetached } from '../../kernels/overload.js';
import { byteLengthOf } from '../../util/views.js';
import { makeKernelCall, suppliers } from './kernels.js';
import type { GraphNode, NodeSpec } from './node.js';

/**
 * In place of the index of a kernel call, as in native/addon/plan.h. JavaScript runs a HOSTED node,
 * and provides a SUPPLIED kernel's call once its arguments are known.
 */
const HOSTED = -1;
const SUPPLIED = -2;

export class GraphPlan {
  readonly native: object;
  /** The arrays that its kernels borrow. */
  readonly arrays: ArrayBufferView[];
  /** The kernels that may have a result. */
  readonly valued: GraphNode[] = [];
  /** The kernels that need an argument from this thread. */
  readonly supplied: GraphNode[] = [];
  /** The nodes that depend on a node of an earlier plan, whose index is below `first`. */
  readonly latecomers: GraphNode[] = [];
  readonly #lengths: number[];

  /** If it is `traced`, every kernel has a label. */
  constructor(
    readonly nodes: readonly GraphNode[],
    readonly first: number,
    readonly traced: boolean,
  ) {
    const calls: object[] = [];
    const known = new Map<NodeSpec, number>();
    const arrays = new Set<ArrayBufferView>();
    const callOf = (node: GraphNode): number => {
      const { spec } = node;
      if (suppliers(spec, first).length > 0) return SUPPLIED;
      const { call, args } = makeKernelCall(spec, first, this.labelOf(node));
      for (const [i, arg] of args.entries())
        if (arg === spec.args[i] && ArrayBuffer.isView(arg)) arrays.add(arg);
      return calls.push(call) - 1;
    };
    const fields = new Int32Array(3 * nodes.length);
    const successors: number[] = [];
    for (const [i, node] of nodes.entries()) {
      const { spec } = node;
      let call = HOSTED;
      if (spec.work instanceof KernelWork) {
        call = known.get(spec) ?? callOf(node);
        known.set(spec, call);
        if (call === SUPPLIED) this.supplied.push(node);
        if (!spec.range && spec.overload?.result !== 'void') this.valued.push(node);
      }
      if (first > 0 && node.needs.some(({ index }) => index < first)) this.latecomers.push(node);
      const before = successors.length;
      for (const { index } of node.successors) if (index >= first) successors.push(index - first);
      fields[3 * i] = call;
      fields[3 * i + 1] = spec.plan.priority;
      fields[3 * i + 2] = successors.length - before;
    }
    this.arrays = [...arrays];
    this.#lengths = this.arrays.map(byteLengthOf);
    this.native = native.makePlan(calls, fields, Int32Array.from(successors));
  }

  /** Whether an array has grown, or been detached, since it was made. */
  get stale(): boolean {
    const { arrays } = this;
    return anyDetached(arrays) || arrays.some((view, i) => byteLengthOf(view) !== this.#lengths[i]);
  }

  labelOf(node: GraphNode): string {
    return this.traced ? node.label : node.spec.label;
  }
}
