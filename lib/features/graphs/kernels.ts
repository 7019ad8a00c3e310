// Kernels as nodes. A result goes from one kernel to another in the addon, where its type says that
// it fits. Any other input is supplied from here, in each run, and checked as in a call.
import { native, registers } from '../../binding/addon.js';
import { Register, Shape } from '../../binding/protocol.js';
import { KernelWork } from '../../kernels/kernel.js';
import { type Overload, resolve } from '../../kernels/overload.js';
import { kernelType } from '../../kernels/types.js';
import { invalid } from '../../util/errors.js';
import { type GraphNode, isNode, type NodeSpec } from './node.js';

/** The result type of a kernel node. Undefined for other nodes, and while it is not known. */
function resultType({ spec }: GraphNode): string | undefined {
  return spec.range ? undefined : spec.overload?.result;
}

/** A value of that type, to stand in for a result while the overload is chosen. */
function sample(type: string | undefined): unknown {
  const name = type?.endsWith('[]') && kernelType(type).array;
  if (name) return new (Reflect.get(globalThis, name))(0);
  if (type === undefined || type === 'void') return undefined;
  if (type.startsWith('string')) return '';
  if (type === 'bool') return false;
  return /^([iu](8|16|32)|f\d+)$/.test(type) ? 0 : 0n;
}

/**
 * Checks what can be known of a kernel's arguments now. Returns the overload, if they choose one.
 */
export function checkKernel(work: KernelWork, range: NodeSpec['range']): Overload | undefined {
  const { args, overloads } = work;
  if (!args.some(isNode)) return work.check(...(range ?? [0, 0]));
  const isUnknown = (arg: unknown) => isNode(arg) && !resultType(arg);
  const samples = args.map((arg) => (isNode(arg) ? sample(resultType(arg)) : arg));
  for (const [i, arg] of args.entries()) {
    const parameters = overloads.flatMap(({ parameters }) => parameters[i] ?? []);
    const [first] = parameters;
    if (
      !first ||
      !isNode(arg) ||
      isUnknown(arg) ||
      parameters.some(({ type }) => type.accepts(samples[i]))
    )
      continue;
    const expected = [...new Set(parameters.map(({ type }) => type.expected))].join(' or ');
    throw invalid(
      `argument ${first.name} of ${work.name}`,
      expected,
      arg,
      `the node ${arg.label}, whose result is ${resultType(arg)}`,
    );
  }
  if (!args.some(isUnknown)) return resolve(overloads, samples);
  const [only] = overloads.length === 1 ? overloads : [];
  only?.check(samples, (i) => isUnknown(args[i]));
  return only;
}

/**
 * Whether the argument at `i` is a result that the addon passes on, in a plan from node `first`.
 */
function isDirect({ work, args }: NodeSpec, i: number, first: number): boolean {
  const arg = args[i];
  const type = isNode(arg) && arg.index >= first ? resultType(arg) : undefined;
  if (!type || !kernelType(type)) return false;
  const fits = ({ parameters }: Overload) =>
    parameters[i]?.type === kernelType(type) ||
    (type === 'f64' && parameters[i]?.type === kernelType('f32'));
  return type.endsWith('[]') || (work as KernelWork).overloads.every(fits);
}

/** Whether the addon passes this kernel the node's array result, when both are in one plan. */
export function takesArrayOf({ work, args }: NodeSpec, node: GraphNode): boolean {
  return !!resultType(node)?.endsWith('[]') && work instanceof KernelWork && args.includes(node);
}

/** The nodes whose results this thread must give to the kernel. */
export function suppliers(spec: NodeSpec, first: number): GraphNode[] {
  return spec.args.filter((arg, i) => isNode(arg) && !isDirect(spec, i, first)) as GraphNode[];
}

/** Binds a kernel node's call in the addon. Keep the returned `args` alive while it may run. */
export function makeKernelCall(
  spec: NodeSpec,
  first: number,
  label: string,
  resultOf?: (node: GraphNode) => unknown,
): { call: object; args: readonly unknown[] } {
  const inputs: number[] = [];
  const args = spec.args.map((arg, i) => {
    if (!isNode(arg)) return arg;
    if (!isDirect(spec, i, first)) return resultOf?.(arg);
    inputs.push(i, arg.index - first);
    return sample(resultType(arg));
  });
  const work = new KernelWork((spec.work as KernelWork).overloads, args);
  const overload =
    resultOf && inputs.length === 0 ? (checkKernel(work, spec.range) as Overload) : work.resolve();
  registers[Register.kernel] = overload.id;
  registers[Register.shape] = spec.range ? spec.plan.shape : Shape.task;
  registers[Register.first] = spec.range?.[0] ?? 0;
  registers[Register.end] = spec.range?.[1] ?? 0;
  registers[Register.count] = spec.plan.count;
  registers[Register.delay] = spec.plan.extended?.delay ?? 0;
  return { call: native.makeKernelCall(...args, Int32Array.from(inputs), label), args };
}
