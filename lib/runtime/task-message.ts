// The two payloads of an isolated task: the message that says which function to call, for whom and
// with what; and the result.
import { native } from '../binding/addon.js';
import type { Encoder } from '../codec/encoder.js';
import { closePayload, openPayload } from '../codec/payload.js';
import type { AnyFunction, Proxies } from '../codec/proxies.js';
import { Driver, drivers } from '../tasks/drivers.js';
import { Form, type SpanFunction } from '../tasks/form.js';
import type { IsolatedWork } from '../tasks/isolated.js';
import { findFunction, foundFunctions } from '../tasks/modules.js';
import type { TaskFunction } from '../tasks/source.js';
import { BobbinError } from '../util/errors.js';
import { PayloadRefs, type Transport } from './backend.js';
import { Root, type Routine, type TaskExecution } from './execution.js';
import type { TaskExtension } from './job.js';
import { Awaits } from './survey.js';

/** The message's flag byte: the Form in the low two bits, three flags, and then the Driver. */
const FORM = 3;
const WANTS_VALUE = 4;
const REPEATS = 8;
const HAS_CONTEXT = 16;
const DRIVER_SHIFT = 5;

/** What a message says of its submission. */
export interface MessageHeader {
  readonly form: Form;
  readonly detached: boolean;
  /** The pool's own task that is submitting, if one is. */
  readonly parent: TaskExecution | undefined;
  readonly extension: Pick<TaskExtension, 'repeats' | 'context'> | undefined;
}

export function writeTaskMessage(
  encoder: Encoder,
  { task, args, driver }: IsolatedWork,
  { form, detached, parent, extension }: MessageHeader,
  submitter: number,
): void {
  const context = extension?.context;
  encoder.count(task);
  encoder.byte(
    form |
      (driver << DRIVER_SHIFT) |
      (detached || form === Form.loop ? 0 : WANTS_VALUE) |
      (extension?.repeats ? REPEATS : 0) |
      (context === undefined ? 0 : HAS_CONTEXT),
  );
  encoder.count(submitter);
  encoder.count((detached || !parent ? Root.none : parent.root) - Root.hook);
  if (context !== undefined) encoder.write('the context', context);
  encoder.readonlyCopies = form !== Form.task;
  encoder.submitter = submitter;
  encoder.writeArguments(args);
}

/** How long a module may take to load before a task that has a `timeout` fails, in ms. */
const LONGEST_LOAD = 30_000;

/**
 * Finds a function, and keeps the time that takes out of the task's `timeout`. Otherwise a slow
 * module would never load, since an isolate whose task has timed out is replaced.
 */
function load(
  task: number,
  execution: TaskExecution,
  blocked: boolean,
): TaskFunction | Promise<TaskFunction> {
  const { pool, id } = execution;
  const state = { pending: true };
  const loaded = (fn: TaskFunction) => {
    state.pending = false;
    if (execution.live) native.setLoading(pool.id, id, 0);
    return fn;
  };
  execution.knownWait = { what: Awaits.module, state };
  native.setLoading(pool.id, id, LONGEST_LOAD);
  const found = findFunction(task, blocked);
  return typeof found === 'function' ? loaded(found) : found.then(loaded);
}

/** A message as the isolate has read it. */
export class TaskMessage implements Routine {
  /** The process-wide id of the function to call (`IsolatedWork.task`). */
  task = 0;
  form = Form.task;
  wantsValue = false;
  repeats = false;
  context: unknown;
  /** The id of the thread that submitted it. */
  submitter = 0;
  /** The owner's job that the submitting task descends from. */
  root: number = Root.none;
  run!: SpanFunction;
  #driver = Driver.none;

  /** If the message cannot be read, or its function found, `run` throws the error. */
  read(
    place: number,
    objects: readonly unknown[],
    transport: Transport,
    execution: TaskExecution & { readonly job: number },
    blocked: boolean,
  ): void {
    try {
      const decoder = openPayload(place, objects, transport);
      this.task = decoder.count();
      const flags = decoder.byte();
      this.form = flags & FORM;
      this.wantsValue = (flags & WANTS_VALUE) !== 0;
      this.repeats = (flags & REPEATS) !== 0;
      this.submitter = decoder.count();
      this.root = decoder.count() + Root.hook;
      if (this.submitter === transport.owner) this.root = execution.job;
      if (flags & HAS_CONTEXT) this.context = decoder.read();
      this.#driver = flags >> DRIVER_SHIFT;
      const args = decoder.readArguments();
      const { proxies } = decoder;
      closePayload(decoder);
      const found = foundFunctions[this.task] ?? load(this.task, execution, blocked);
      if (typeof found === 'function') this.#bind(found, args, proxies);
      else this.#bindLater(found, args, proxies);
    } catch (error) {
      this.run = () => {
        throw error;
      };
    }
  }

  #bindLater(found: Promise<TaskFunction>, args: unknown[], proxies: Proxies | undefined): void {
    found.catch(() => {}); // `run` passes a failure on, but may be called a turn later
    this.run = (...range) => found.then((fn) => this.#bind(fn, args, proxies)(...range));
  }

  #bind(fn: TaskFunction, args: unknown[], proxies: Proxies | undefined): SpanFunction {
    const drive = drivers[this.#driver];
    const last = drive && args.pop();
    const takesMore = drive || this.form !== Form.task;
    let bound = fn;
    if (args.length > 0) bound = takesMore ? fn.bind(undefined, ...args) : () => fn(...args);
    this.run = drive ? () => drive(bound, last as never) : bound;
    if (proxies) {
      const once = this.form === Form.task && !this.repeats;
      this.run = proxies.around(this.run as AnyFunction, once, this.form === Form.loop);
    }
    return this.run;
  }
}

/**
 * Decodes what an isolated task returned or threw. `place` locates the payload, as for
 * `openPayload`, and is undefined if it was lost.
 */
export function readResultMessage(
  transport: Transport,
  place: number | undefined,
  objects: readonly unknown[],
): unknown {
  if (place === undefined) {
    throw new BobbinError(
      'ERR_BOBBIN_THREAD_LOST',
      'The isolate was lost, or had no memory for the result',
    );
  }
  const decoder = openPayload(place, objects, transport);
  const value = decoder.read();
  if (decoder.transferId !== 0) transport.release(new PayloadRefs(undefined, decoder.transferId));
  closePayload(decoder);
  return value;
}
