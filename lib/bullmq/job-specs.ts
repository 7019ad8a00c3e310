// Checks a call to a RemotePool, and writes its jobs.
import { Shape } from '../binding/protocol.js';
import { NO_EXTENDED_OPTIONS } from '../features/task-options/extended.js';
import { Priority, readOptions } from '../features/task-options/options.js';
import { KernelWork } from '../kernels/kernel.js';
import type { Plan } from '../runtime/call.js';
import { Form } from '../tasks/form.js';
import { checkIndex } from '../util/checks.js';
import { type BobbinError, checkInteger, invalid, tooMany } from '../util/errors.js';
import { type Catalog, checkNamed } from './catalog.js';
import { Sealer, writeMessage } from './format.js';
import { type RetryOptions, readRetries } from './options.js';
import type { JobSpec } from './remote-call.js';

export interface Defaults {
  readonly catalog: Catalog;
  readonly retries: RetryOptions;
  readonly blocks: number;
}

interface Call {
  readonly form: Form;
  readonly detached: boolean;
  readonly first: number;
  readonly end: number;
}

/** The limits of one call. Each job takes about 1 KB of Redis, plus its copy of the arguments. */
const MOST_JOBS = 2 ** 16;
const MOST_BYTES = 2 ** 29;

const TASK_KEYS = ['priority', 'signal', 'timeout', 'delay', 'label', 'attempts', 'backoff'];
const RANGE_KEYS = [...TASK_KEYS, 'blocks', 'blockSize'];

/** Where each block starts, and then the end, as native/core/range.h has them. */
function split({ first, end }: Call, { shape, count }: Plan, blocks: number): number[] {
  if (end <= first) return [end];
  const length = BigInt(end) - BigInt(first); // it can be past the safe integers
  const isSized = shape === Shape.sized || shape === Shape.task;
  const given = BigInt(isSized || (shape === Shape.blocks && count > 0) ? count : blocks);
  const parts = isSized ? (length + given - 1n) / given : given < length ? given : length;
  if (parts > MOST_JOBS) throw tooMany('jobs in one call', MOST_JOBS, 'Use fewer, longer blocks');
  const [size, longer] = isSized ? [given, 0n] : [length / parts, length % parts];
  const starts: number[] = [];
  for (let i = 0n; i < parts; i++)
    starts.push(Number(BigInt(first) + i * size + (i < longer ? i : longer)));
  return [...starts, end];
}

function checkKernel(work: KernelWork, { form, first, end }: Call): void {
  const { name, parameters } =
    form === Form.task
      ? work.check(0, 0)
      : work.forRange(form === Form.blocks, first, end).check(first, end);
  const written = parameters.find((each) => each.written);
  if (!written) return;
  const why = `one with a mut array, ${written.name}, whose writes would stay on the server`;
  throw invalid(name, 'a kernel that returns its result', work, why);
}

/** It throws for a wrong argument. A value that cannot cross is the `failure` of its task. */
export function readRemoteCall(
  { catalog, retries, blocks }: Defaults,
  call: Call,
  given: unknown,
  options: unknown,
): { specs: JobSpec[]; signal?: AbortSignal | undefined; failure?: BobbinError } {
  const { form, detached } = call;
  checkIndex('first', call.first);
  checkIndex('end', call.end);
  const work = checkNamed('work', given);
  const plan = readOptions(
    form,
    options,
    form === Form.loop || form === Form.blocks ? RANGE_KEYS : TASK_KEYS,
  );
  const { signal, timeout, delay, label } = plan.extended ?? NO_EXTENDED_OPTIONS;
  const { priority } = plan;
  const jobOptions = {
    ...retries,
    ...readRetries((options ?? {}) as Record<string, unknown>),
    // BullMQ starts the lowest first, from 1.
    priority: Priority.highest + 1 - priority,
    delay: checkInteger('delay', Math.ceil(delay), 0, 2 ** 40),
  };
  const { name, args } = catalog.identify(work);
  if (work instanceof KernelWork) checkKernel(work, call);
  const bounds = split(call, plan, blocks);
  const sealer = new Sealer();
  sealer.readonlyCopies = form !== Form.task && !(work instanceof KernelWork);
  let sealed: string;
  try {
    sealed = sealer.seal('arguments', args);
  } catch (error) {
    if (sealer.refusedMemory) throw error;
    return { specs: [], failure: error as BobbinError };
  }
  if (sealer.at * (bounds.length - 1) > MOST_BYTES)
    throw tooMany('bytes in the jobs of one call', MOST_BYTES, 'Bind large arguments in tasks');
  const header = { form, priority, timeout: timeout || undefined, label: label || undefined };
  const specs = bounds.slice(1).map((end, i) => ({
    name,
    data: writeMessage({ ...header, first: bounds[i] as number, end }, sealed),
    size: sealed.length,
    options: jobOptions,
    detached,
  }));
  return { specs, signal };
}
