// What is stored in Redis. docs/jobs.md describes it, and every later release must read it.

import { inspect } from 'node:util';
import { Decoder } from '../codec/decoder.js';
import { Encoder } from '../codec/encoder.js';
import { Page } from '../codec/format.js';
import { Excess } from '../codec/limits.js';
import { unnamed } from '../codec/packet.js';
import { malformed } from '../codec/reader.js';
import { Priority } from '../features/task-options/options.js';
import { Form } from '../tasks/form.js';
import { checkChoice, checkLimit, checkString } from '../util/checks.js';
import { BobbinError, checkInteger, invalid, isError } from '../util/errors.js';

const VERSION = 1;

/** The size limit of a job's arguments, and of its result. Redis blocks while it copies them. */
export const MOST_BYTES = 2 ** 24;
export const TOO_LARGE = new Excess('a job holds at most 16 MiB. Send the name of a file instead');
/** The limit on a job's arguments, which are spread on the stack. */
const MOST_ARGUMENTS = 2 ** 16;

/** The event that asks whichever server has a job to stop it, and the queue that carries it. */
export const CANCEL = 'cancel';
/** An event on that queue which asks for a server, and the answer, which comes on the jobs' own. */
export const PING = 'ping';
export const PONG = 'pong';
export const cancelQueueOf = (name: string): string => `${name}.cancel`;

/** What a job asks of a server. */
export interface JobMessage {
  readonly form: Form;
  readonly first: number;
  readonly end: number;
  readonly args: unknown[];
  readonly priority: number;
  readonly timeout: number | undefined;
  readonly label: string | undefined;
}

/** Encodes one value as base64, for another machine. An instance cannot be reused. */
export class Sealer extends Encoder {
  constructor() {
    super(new Page(new Uint8Array(64)), false, unnamed);
    this.foreign = 'machine';
  }

  override checkRoom(size: number): void {
    if (this.at + size > MOST_BYTES) throw TOO_LARGE;
  }

  seal(name: string, value: unknown): string {
    this.write(name, value);
    if (this.at > MOST_BYTES) throw TOO_LARGE.toError(name, 'machine');
    return this.page.bytes.toString('base64', 0, this.at);
  }
}

function unseal(name: string, given: unknown): unknown {
  const text = checkString(name, given);
  if (Buffer.byteLength(text, 'base64') > MOST_BYTES) throw TOO_LARGE.toError(name, 'machine');
  try {
    const page = new Page(Buffer.from(text, 'base64'));
    return new Decoder(page, 0, { foreign: true, find: malformed }).read();
  } catch {
    throw invalid(name, 'an encoded value', text);
  }
}

/** Whether job data carries Bobbin's format marker, of any version. A plain job's does not. */
export function isMarked(data: unknown): data is Record<string, unknown> {
  return typeof data === 'object' && data !== null && '$bobbin' in data;
}

/** Whether job data is from a later release, which another server may be able to read. */
export function isNewer(data: unknown): boolean {
  return isMarked(data) && Number.isInteger(data.$bobbin) && (data.$bobbin as number) > VERSION;
}

function open(name: string, data: unknown): Record<string, unknown> {
  if (!isMarked(data)) throw invalid(name, 'written by Bobbin', data);
  if (data.$bobbin === VERSION) return data;
  const advice = isNewer(data) ? `${data.$bobbin}; upgrade Bobbin on this machine` : undefined;
  throw invalid(`the format version of ${name}`, `${VERSION}`, data.$bobbin, advice);
}

/** `args` has been sealed, once for all the jobs of a call. */
export function writeMessage(message: Omit<JobMessage, 'args'>, args: string): object {
  const { form, first, end, priority, timeout, label } = message;
  const range = form !== Form.task && { first, end };
  return { $bobbin: VERSION, form: Form[form], ...range, priority, timeout, label, args };
}

export function readMessage(data: unknown): JobMessage {
  const job = open('the job', data);
  const field = (name: string) => `the job's ${name}`;
  const form = Form[checkChoice(field('form'), job.form, ['task', 'loop', 'blocks', 'sequence'])];
  const { MIN_SAFE_INTEGER: least, MAX_SAFE_INTEGER: most } = Number;
  const first = form === Form.task ? 0 : checkInteger(field('first'), job.first, least, most - 1);
  const last = form === Form.sequence ? first + 1 : most;
  const args = unseal(field('args'), job.args);
  if (!Array.isArray(args)) throw invalid(field('args'), 'an encoded Array', args);
  if (args.length > MOST_ARGUMENTS)
    throw invalid(`the length of ${field('args')}`, `at most ${MOST_ARGUMENTS}`, args.length);
  return {
    form,
    first,
    end: form === Form.task ? 1 : checkInteger(field('end'), job.end, first + 1, last),
    args,
    priority: checkInteger(field('priority'), job.priority ?? 0, Priority.lowest, Priority.highest),
    timeout: checkLimit(field('timeout'), job.timeout) || undefined,
    label: job.label === undefined ? undefined : checkString(field('label'), job.label),
  };
}

export function writeResult(value: unknown): object {
  return { $bobbin: VERSION, value: new Sealer().seal('result', value) };
}

export function readResult(returned: unknown): unknown {
  return unseal("the job's result", open("the job's result", returned).value);
}

/** A readable message for anything that was thrown. */
export function summarize(thrown: unknown): string {
  if (thrown instanceof BobbinError) return `${thrown.code}: ${thrown.message}`;
  if (isError(thrown)) return `${thrown.message}`;
  return inspect(thrown, { depth: 1, customInspect: false });
}

/** BullMQ keeps only a failure's message, so that is where what was thrown goes. */
export function writeFailure(thrown: unknown): string {
  let sealed: string;
  try {
    sealed = new Sealer().seal('what was thrown', thrown);
  } catch (error) {
    return writeFailure(error);
  }
  const message = summarize(thrown).slice(0, 1000);
  return JSON.stringify({ message, $bobbin: VERSION, thrown: sealed });
}

/** BullMQ gives a reason of its own for a job whose servers have died too often. */
export function readFailure(reason: string): unknown {
  if (!reason.startsWith('{"message":'))
    return new BobbinError('ERR_BOBBIN_THREAD_LOST', `BullMQ has failed the job: ${reason}`);
  return unseal("the job's failure", open("the job's failure", JSON.parse(reason)).thrown);
}
