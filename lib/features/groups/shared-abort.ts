// A group's signal cancels the jobs of the thread that made the group. This passes the abort on to
// the tasks that other threads add, through `thisThread.group`.
import { native } from '../../binding/addon.js';
import { AbortWatch } from '../../util/abort-watch.js';
import { cancellation } from '../../util/errors.js';
import type { Link } from '../../util/list.js';
import type { GroupHandle } from './group-handle.js';

const WHY = "its group's signal has aborted";

const aborts = new AbortWatch<GroupHandle>((groups) => {
  for (const group of groups) if (group.open) native.abortGroup(group.id);
  // Later, so that this thread's jobs have first been cancelled with the signal's own reason.
  queueMicrotask(() => {
    for (const group of groups) group.cancel(WHY);
  });
});

/** Listens to the signal for as long as the group has tasks, whichever thread submitted them. */
export function publishAbort(group: GroupHandle, signal: AbortSignal): void {
  let link: Link<GroupHandle> | undefined;
  let isWatching = false;
  const stopListening = () => {
    link?.remove();
    link = undefined;
  };
  group.onChange = () => {
    if (group.live > 0) link ??= aborts.add(signal, group);
    if (group.live > 0 || !link || isWatching) return;
    const [queued, running] = group.counts;
    if (queued + running === 0) return stopListening();
    if (running === 0 && group.halted) return; // idle already, so a watch would end at once
    isWatching = true;
    group.retain();
    const idle = () => {
      isWatching = false;
      group.unretain();
    };
    group.pool.watch(group, idle, false);
  };
  group.whenReleased(stopListening);
}

/** On another thread: cancels the group's tasks, and all later ones, if its signal has aborted. */
export function followAbort(group: GroupHandle): void {
  if (!group.open || !native.groupAborted(group.id)) return;
  if (group.signals.some(({ aborted }) => aborted)) return;
  group.signals.push(AbortSignal.abort(cancellation(WHY)));
  group.cancel(WHY);
}
