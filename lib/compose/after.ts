// The `after` option. The core holds the task, and where it can it hears for itself that a need has
// been met, so a chain runs on while this thread is busy.
import { invalid } from '../errors.js';
import { Future, Outcome } from '../futures/future.js';
import { noWork } from '../futures/parts.js';
import { native } from '../native/binding.js';
import { defer } from '../native/deferred.js';
import { recipients } from '../native/mailbox.js';
import { NONE } from '../native/protocol.js';
import { currentFrame, type Frame, isThenable } from '../pool/frame.js';
import type { Control, Job } from '../pool/jobs.js';

function follow(promise: PromiseLike<unknown>): Future<unknown> {
  const future = new Future(noWork);
  future.silence();
  Promise.resolve(promise).then(
    () => future.settle(Outcome.fulfilled, undefined),
    (error) => future.settle(Outcome.rejected, error),
  );
  return future;
}

export function readNeeds(given: unknown): Future<unknown>[] | undefined {
  if (given instanceof Future) return [given]; // a MultiFuture, whose parts are not worth listing
  if (typeof given !== 'object' || given === null || !(Symbol.iterator in given))
    throw invalid('after', 'a list of futures or promises', given);
  const needs = [...(given as Iterable<unknown>)];
  for (const [i, need] of needs.entries())
    if (!isThenable(need)) throw invalid(`after[${i}]`, 'a future or a promise', need);
  if (needs.length === 0) return undefined;
  return needs.map((need) =>
    need instanceof Future ? need : follow(need as PromiseLike<unknown>),
  );
}

/** The job whose end is the future's, if it is one that the core ends with no help from here. */
function nativeJobOf({ source }: Future<unknown>): Job | undefined {
  const job = source as unknown as Job;
  return recipients[job.id] === job && !job.isClosure ? job : undefined;
}

/** For a job that has just been queued with a hold for each need. */
export function holdFor(job: Job, control: Control, needs: readonly Future<unknown>[]): void {
  const { engine } = job;
  for (const need of needs) {
    need.silence(); // its failure is passed on
    // A closure starts only once the futures that it needs have settled here.
    const needed = need.pending && !job.isClosure ? nativeJobOf(need) : undefined;
    if (needed && native.depend(job.id, needed.id)) continue;
    const open = () => {
      if (job.id !== NONE) native.open(job.id, need.outcome !== Outcome.fulfilled);
    };
    if (!need.pending) {
      open();
      continue;
    }
    const promised = need.source === noWork ? 1 : 0;
    const stop = need.listen(() => {
      engine.promisedJobs -= promised;
      defer(open);
    });
    engine.promisedJobs += promised;
    control.whenEnded.push(() => {
      stop();
      if (need.pending) engine.promisedJobs -= promised;
    });
  }
  control.whenEnded.push(() => {
    control.needs = undefined; // or the last of a chain would keep all the others
  });
}

const notedBy = new WeakMap<Frame, WeakSet<Future<unknown>>>();
let toNote: (readonly Future<unknown>[])[] | undefined;

/** A wait for a task is a wait for what it needs. A chain of any length takes no stack. */
export function noteNeeds(needs: readonly Future<unknown>[], timed: boolean): void {
  const frame = currentFrame();
  if (toNote?.push(needs) || (timed && !frame)) return;
  const noted = frame && (notedBy.get(frame) ?? new WeakSet());
  if (frame && noted) notedBy.set(frame, noted);
  toNote = [needs];
  try {
    for (let list = toNote.pop(); list; list = toNote.pop()) {
      for (const need of list) {
        if (!need.pending || (noted ? noted.has(need) && (timed || need.awaited) : need.awaited))
          continue;
        noted?.add(need);
        need.noteWait(timed);
      }
    }
  } finally {
    toNote = undefined;
  }
}
