// wait({ snapshot: true }) and runCallbacks.
import { setImmediate } from 'node:timers/promises';
import type { Deadline } from '../futures/timed.js';
import { native, registers } from '../native/binding.js';
import { readMail, recipients } from '../native/mailbox.js';
import { Goal, NONE, Register, Seat } from '../native/protocol.js';
import type { Engine } from '../pool/engine.js';
import type { Job } from '../pool/jobs.js';

export async function waitForSnapshot(engine: Engine): Promise<void> {
  const reached = engine.reach(Goal.snapshot);
  const epoch = registers[Register.count];
  await reached;
  await readLastMail(() => engine.id !== NONE && native.hasUnread(engine.id, epoch));
}

/** A thread sends a result just after its task has ended, and the futures must have settled. */
export async function readLastMail(anyUnread: () => boolean): Promise<void> {
  for (readMail(); anyUnread(); readMail()) await setImmediate();
}

/**
 * With no deadline it ends with the jobs that there are now. What those submit may overtake them, and
 * could do so for ever, so no more new jobs are run than there were old ones.
 */
export function runCallbacks(engine: Engine, timeLeft: Deadline | undefined): void {
  if (engine.id === NONE) return;
  const { lane, threads } = engine;
  threads.runPendingHooks();
  readMail();
  const jobs = timeLeft ? [] : [...engine.jobIds()].map((id) => recipients[id] as Job);
  const pending = jobs.filter((job) => job.isClosure);
  const anyQueued = () => {
    for (
      let job = pending.at(-1);
      job && (job.id === NONE || native.nextNeeded(job.id) === NONE || native.exhausted(job.id));
      job = pending.at(-1)
    )
      pending.pop();
    return pending.length > 0;
  };
  const seat = () => (engine.deserted && threads.prepareGuest() ? Seat.guest : Seat.any);
  if (timeLeft) {
    while (lane.help(NONE, seat()) && timeLeft() > 0);
  } else {
    const old = new Set(jobs);
    let overtakers = 0;
    const stop = engine.follow({
      jobEnded(job) {
        if (!old.has(job)) overtakers++;
      },
    });
    while (overtakers < old.size && anyQueued() && lane.help(NONE, seat()));
    stop();
  }
  readMail();
}
