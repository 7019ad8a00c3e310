// The payload of an isolated submission: which function, for whom, and its arguments.
import type { Encoder } from '../codec/encoder.js';
import { closePayload, openPayload } from '../codec/payload.js';
import { Root } from '../pool/frame.js';
import { type ClosureFunction, Form } from '../pool/options.js';
import type { Routine } from '../pool/runner.js';
import type { Link } from '../pool/staff.js';
import type { Call } from '../pool/submit.js';
import { DRIVERS } from './drivers.js';
import { findFunction } from './modules.js';
import type { TaskFunction } from './source.js';
import type { IsolatedWork } from './work.js';

const FORM = 3;
const WANTS_VALUE = 4;
const REPEATS = 8;
const HAS_CONTEXT = 16;
const DRIVER_SHIFT = 5;

export function writeOrder(
  encoder: Encoder,
  { task, args, driver }: IsolatedWork,
  { form, detached, parent, control }: Call,
  submitter: number,
): void {
  const context = control?.context;
  encoder.count(task);
  encoder.byte(
    form |
      (driver << DRIVER_SHIFT) |
      (detached || form === Form.loop ? 0 : WANTS_VALUE) |
      (control?.repeats ? REPEATS : 0) |
      (context === undefined ? 0 : HAS_CONTEXT),
  );
  encoder.count(submitter);
  encoder.count((detached || !parent ? Root.none : parent.root) - Root.hook);
  if (context !== undefined) encoder.write('the context', context);
  encoder.readonlyCopies = form !== Form.task;
  encoder.writeArguments(args);
}

export class Order implements Routine {
  task = 0;
  form = Form.task;
  wantsValue = false;
  repeats = false;
  context: unknown;
  submitter = 0;
  /** The owner's job that the submitting task comes of. */
  root: number = Root.none;
  run!: ClosureFunction;
  #driver = 0;

  /** Whatever goes wrong here, `run` throws. */
  read(
    place: number,
    objects: readonly unknown[],
    link: Link,
    job: number,
    blocked: boolean,
  ): void {
    try {
      const decoder = openPayload(place, objects, link);
      this.task = decoder.count();
      const flags = decoder.byte();
      this.form = flags & FORM;
      this.wantsValue = (flags & WANTS_VALUE) !== 0;
      this.repeats = (flags & REPEATS) !== 0;
      this.submitter = decoder.count();
      this.root = decoder.count() + Root.hook;
      if (this.submitter === link.owner) this.root = job;
      if (flags & HAS_CONTEXT) this.context = decoder.read();
      this.#driver = flags >> DRIVER_SHIFT;
      const args = decoder.readArguments();
      closePayload(decoder);
      const found = findFunction(this.task, blocked);
      if (typeof found === 'function') this.#bind(found, args);
      else this.run = (...range) => found.then((fn) => this.#bind(fn, args)(...range));
    } catch (error) {
      this.run = () => {
        throw error;
      };
    }
  }

  #bind(fn: TaskFunction, args: unknown[]): ClosureFunction {
    const drive = DRIVERS[this.#driver];
    const last = drive && args.pop();
    const takesMore = drive || this.form !== Form.task;
    let bound = fn;
    if (args.length > 0) bound = takesMore ? fn.bind(undefined, ...args) : () => fn(...args);
    this.run = drive ? () => drive(bound, last as never) : bound;
    return this.run;
  }
}
