// Takes a pool's isolated tasks straight from the native queue, and runs them on this thread.
import { AsyncResource } from 'node:async_hooks';
import { nextTick } from 'node:process';
import type { Namer } from '../codec/encoder.js';
import { Payload } from '../codec/payload.js';
import { native, registers } from '../native/binding.js';
import { hasTime, readMail, schedule } from '../native/mailbox.js';
import { Ask, Ending, NONE, Register } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import { inFrame, inOnlyFrame } from '../pool/frame.js';
import type { Job } from '../pool/jobs.js';
import { Form } from '../pool/options.js';
import { proceed, Runner, TaskFrame } from '../pool/runner.js';
import type { Link } from '../pool/staff.js';
import { explainFailure } from './modules.js';
import { Order } from './order.js';

class IsolatedFrame extends TaskFrame {
  /** The id of its job on the submitter's thread. */
  readonly job = registers[Register.job] | 0;
  /** These are set from its end until the addon has been told. */
  order: Order | undefined;
  failed = false;
  value: unknown;

  get context(): unknown {
    return (this.routine as Order | undefined)?.context;
  }

  protected reason(status: number): unknown {
    return this.engine.dropOf(status).error;
  }

  override get isolatedTurn(): number {
    return this.turn;
  }

  override get root(): number {
    return (this.routine as Order | undefined)?.root ?? NONE;
  }
}

const resolved = Promise.resolve();
const objects: unknown[] = [];

export class Server extends Runner {
  readonly #link: Link;
  /** A result's shared buffers go in its parcel, since nothing here holds them once it is sent. */
  readonly #resultNamer: Namer;
  readonly #concurrency: number;
  /** No task sees the async context of another. */
  readonly #context = new AsyncResource('bobbin');
  readonly #enter: (frame: TaskFrame) => void;
  /** Its own thread's tasks that have started here and not settled. */
  readonly #own = new Set<IsolatedFrame>();
  readonly #ended: IsolatedFrame[] = [];
  /** The range whose arguments were decoded last, kept while its spans keep coming. */
  #order: Order | undefined;
  #serial = 0;
  #taking = false;
  #standingAside = false;
  #whenIdle: (() => void)[] = [];

  /** `hasThread` unless it is lent, and so has the slot to itself. */
  constructor(
    engine: Engine,
    readonly slot: number,
    readonly hasThread: boolean,
  ) {
    super(engine);
    const link = engine.threads.openLink();
    this.#link = link;
    this.#resultNamer = { idOf: () => undefined, newParcel: () => link.newParcel() };
    this.#concurrency = engine.threads.policy.concurrency;
    this.#enter = hasThread
      ? (frame) => inOnlyFrame(frame, proceed)
      : (frame) => inFrame(frame, proceed);
  }

  start(): void {
    this.#taking = true;
    schedule(this);
  }

  /** Takes no more tasks, and resolves once none is running. */
  drain(): Promise<void> {
    this.#taking = false;
    return this.idle();
  }

  /** Resolves at a moment when no task is running. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#whenIdle.push(resolve);
      schedule(this);
    });
  }

  step(): void {
    while (this.engine.server === this) {
      const done = this.#ended.pop();
      const ask = this.#ended.length > 0 ? Ask.nothing : this.#whatToAsk(done);
      const frame = this.#exchange(done, ask) ? this.#run(false) : undefined;
      if (!frame && this.#ended.length === 0) {
        this.#rest(ask);
        return;
      }
      if (frame?.live && this.#load >= this.#concurrency) return;
      // What a task has left in the microtask queue runs before the next one, as after an event.
      if (frame?.order?.form === Form.task) {
        resolved.then(this.#afterMicrotasks);
        return;
      }
    }
  }

  /** Runs a span of a job that this thread is blocked on, or of any. Returns whether there was one. */
  help(job: Job | undefined): boolean {
    this.#handOver();
    registers[Register.serial] = this.#serial;
    const inside = this.engine.currentTask() !== undefined;
    const took = job
      ? native.takeIsolated(objects, job.id, inside)
      : this.#taking && this.#exchange(undefined, Ask.task);
    if (!took) return false;
    this.#run(true);
    this.#handOver();
    schedule(this);
    return true;
  }

  /** Whether the job, or that part of it, has begun here and waits for the event loop. */
  isRunning({ id }: Job, part: number | undefined): boolean {
    for (const frame of this.#own)
      if (frame.job === id && (part ?? frame.part) === frame.part) return true;
    return false;
  }

  /** This thread is about to sleep in a blocking wait, so none of its tasks needs the slot. */
  standAside(): void {
    this.#standingAside = true;
    this.#handOver();
    this.#exchange(undefined, Ask.nothing);
  }

  stepBackIn(): void {
    if (!this.#standingAside) return;
    this.#standingAside = false;
    this.#exchange(undefined, Ask.nothing);
    schedule(this);
  }

  protected ended(frame: IsolatedFrame, failed: boolean, value: unknown): void {
    frame.order = frame.routine as Order;
    frame.failed = failed;
    frame.value = value;
    if (this.#own.size > 0) this.#own.delete(frame);
    this.#ended.push(frame);
  }

  // Giving the slot up waits for the next step, by when the core has been told who is to have it.
  protected slotChanged(_frame: TaskFrame, givenUp: boolean): void {
    if (givenUp) return;
    this.#trade(undefined, Ask.nothing);
    schedule(this);
  }

  protected sharesSlots(job: Job): boolean {
    return !job.isClosure;
  }

  /** How many spans hold the slot. One that has ended does until the addon has been told. */
  get #load(): number {
    return this.#standingAside ? 0 : this.running - this.suspended + this.#ended.length;
  }

  /** While it drains, it may be the only thread left to run what its tasks wait for. */
  get #wantsTasks(): boolean {
    return this.#taking || this.suspended > 0;
  }

  readonly #stepNow = () => this.step();
  readonly #afterMicrotasks = () => nextTick(this.#stepNow);

  #whatToAsk(done: IsolatedFrame | undefined): Ask {
    if (!this.#wantsTasks) return Ask.nothing;
    // A parent here that waits for what has just ended resumes before anything else starts.
    const parentFirst = this.suspended > 0 && done?.order?.submitter === this.#link.self;
    if (parentFirst || !hasTime()) return Ask.nothing;
    return done && this.running === 0 && this.engine.jobs === 0 ? Ask.spin : Ask.task;
  }

  #rest(asked: Ask): void {
    if (asked !== Ask.nothing) {
      this.#order = undefined;
      this.#serial = 0;
    } else if (this.#wantsTasks) {
      readMail();
      schedule(this);
    }
    if (this.running === 0 && this.#whenIdle.length > 0)
      for (const idle of this.#whenIdle.splice(0)) idle();
  }

  #handOver(): void {
    while (this.#ended.length > 0) this.#exchange(this.#ended.pop(), Ask.nothing);
  }

  /** Returns whether a span has started, which the registers then describe. */
  #exchange(done: IsolatedFrame | undefined, ask: Ask): boolean {
    this.expedite();
    return this.#trade(done, ask);
  }

  /** It names no job, so it is safe while mail is being read, when the addon has freed some ids. */
  #trade(done: IsolatedFrame | undefined, ask: Ask): boolean {
    const isLast = done?.value === false && !done.failed && done.order?.repeats;
    const result = done && this.#encodeResult(done);
    registers[Register.pool] = this.engine.id;
    registers[Register.turn] = done ? done.turn : NONE;
    registers[Register.size] = result ? result.close() : NONE;
    registers[Register.flags] = done?.failed
      ? Ending.threw
      : isLast
        ? Ending.lastRepeat
        : Ending.returned;
    registers[Register.count] = this.#load;
    registers[Register.shape] = ask;
    registers[Register.serial] = this.#serial;
    return native.exchange(objects, result?.attachments);
  }

  #encodeResult(frame: IsolatedFrame): Payload | undefined {
    const { failed, value } = frame;
    const order = frame.order as Order;
    frame.order = frame.value = undefined;
    if (!failed && (value === undefined || !order.wantsValue || (order.repeats && value !== false)))
      return undefined;
    try {
      return failed
        ? this.#encode('what was thrown', explainFailure(order.task, value), order)
        : this.#encode('result', value, order);
    } catch (error) {
      frame.failed = true;
      return this.#encode('the error', error, order);
    }
  }

  #encode(name: string, value: unknown, { submitter }: Order): Payload {
    const payload = Payload.open(this.#resultNamer);
    try {
      payload.write(name, value);
      if (payload.extras) this.#link.send(payload, submitter);
      return payload;
    } catch (error) {
      payload.close();
      throw error;
    }
  }

  #run(blocked: boolean): IsolatedFrame {
    const serial = registers[Register.serial];
    const known = serial !== 0 && serial === this.#serial ? this.#order : undefined;
    const order = known ?? new Order();
    const frame = new IsolatedFrame(this, order);
    if (!known) {
      order.read(registers[Register.size], objects, this.#link, frame.job, blocked);
      if (objects.length > 0) objects.length = 0;
      this.#order = serial === 0 ? undefined : order;
      this.#serial = serial;
    }
    this.begin(frame);
    if (order.submitter === this.#link.self) this.#own.add(frame);
    this.#context.runInAsyncScope(this.#enter, undefined, frame);
    return frame;
  }
}
