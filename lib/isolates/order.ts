// The payload of an isolated submission: which function, for whom, and its arguments.
import type { Decoder } from '../codec/decoder.js';
import type { Encoder } from '../codec/encoder.js';
import { Root } from '../pool/frame.js';
import { type ClosureFunction, Form } from '../pool/options.js';
import type { Routine } from '../pool/runner.js';
import { findFunction } from './modules.js';
import type { TaskFunction } from './source.js';
import type { IsolatedWork } from './work.js';

const WANTS_VALUE = 4;

/** `root` is the owner's job that the submitting task comes of. */
export function writeOrder(
  encoder: Encoder,
  { task, args }: IsolatedWork,
  form: Form,
  detached: boolean,
  submitter: number,
  root: number,
): void {
  encoder.count(task);
  encoder.byte(detached || form === Form.loop ? form : form | WANTS_VALUE);
  encoder.count(submitter);
  encoder.count((detached ? Root.none : root) - Root.hook);
  encoder.readonlyCopies = form !== Form.task;
  encoder.writeArguments(args);
}

export class Order implements Routine {
  task = 0;
  form = Form.task;
  wantsValue = false;
  submitter = 0;
  root: number = Root.none;
  run!: ClosureFunction;

  /** Whatever goes wrong here, `run` throws. */
  read(open: () => Decoder, owner: number, job: number, blocked: boolean): void {
    try {
      const decoder = open();
      this.task = decoder.count();
      const flags = decoder.byte();
      this.form = flags & ~WANTS_VALUE;
      this.wantsValue = flags >= WANTS_VALUE;
      this.submitter = decoder.count();
      this.root = decoder.count() + Root.hook;
      if (this.submitter === owner) this.root = job;
      const args = decoder.readArguments();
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
    this.run = args.length === 0 ? fn : fn.bind(undefined, ...args);
    return this.run;
  }
}
