// Checks a call to a RemotePool, and writes its jobs.
import { type BobbinError, checkInteger, invalid, tooMany } from '../errors.js';
import { Binding } from '../kernels/kernel.js';
import { Shape } from '../native/protocol.js';
import { checkIndex, Form, type Plan, Priority, readPlan } from '../pool/options.js';
import { NO_TERMS } from '../pool/terms.js';
import { type Catalog, checkNamed } from './catalog.js';
import { Sealer, writeOrder } from './format.js';
import { type RetryOptions, readRetries } from './options.js';
import type { Letter } from './submission.js';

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

/** Of one call. Each job takes about a kilobyte of Redis, and has its own copy of the arguments. */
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

function checkKernel(work: Binding, { form, first, end }: Call): void {
  const { name, parameters } = form === Form.task ? work.check(0, 0) : work.check(first, end);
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
): { letters: Letter[]; signal?: AbortSignal | undefined; failure?: BobbinError } {
  const { form, detached } = call;
  checkIndex('first', call.first);
  checkIndex('end', call.end);
  const work = checkNamed('work', given);
  const plan = readPlan(
    form,
    options,
    form === Form.loop || form === Form.blocks ? RANGE_KEYS : TASK_KEYS,
  );
  const { signal, timeout, delay, label } = plan.terms ?? NO_TERMS;
  const { priority } = plan;
  const jobOptions = {
    ...retries,
    ...readRetries((options ?? {}) as Record<string, unknown>),
    // BullMQ starts the lowest first, from 1.
    priority: Priority.highest + 1 - priority,
    delay: checkInteger('delay', Math.ceil(delay), 0, 2 ** 40),
  };
  const { name, args } = catalog.identify(work);
  if (work instanceof Binding) checkKernel(work, call);
  const bounds = split(call, plan, blocks);
  const sealer = new Sealer();
  sealer.readonlyCopies = form !== Form.task && !(work instanceof Binding);
  let sealed: string;
  try {
    sealed = sealer.seal('arguments', args);
  } catch (error) {
    if (sealer.refusedMemory) throw error;
    return { letters: [], failure: error as BobbinError };
  }
  if (sealer.at * (bounds.length - 1) > MOST_BYTES)
    throw tooMany('bytes in the jobs of one call', MOST_BYTES, 'Bind large arguments in tasks');
  const terms = { form, priority, timeout: timeout || undefined, label: label || undefined };
  const letters = bounds.slice(1).map((end, i) => ({
    name,
    data: writeOrder({ ...terms, first: bounds[i] as number, end }, sealed),
    size: sealed.length,
    options: jobOptions,
    detached,
  }));
  return { letters, signal };
}
