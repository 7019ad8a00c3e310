// What the pool is doing, as plain data that can cross to the window.

/** @param {import('bobbin').ThreadPool} pool */
export function activityOf(pool) {
  const { queuedByPriority, completed, busy, timed } = pool.stats();
  const queued = { onScreen: 0, margin: 0 };
  for (const [priority, count] of Object.entries(queuedByPriority))
    queued[Number(priority) > 0 ? 'onScreen' : 'margin'] += count;

  // tasks() stops the pool while it lists the queue. That is brief here, since the queue holds only
  // the tiles in and around the view. With a long queue, show stats() alone.
  const running = pool.tasks().filter(({ state }) => state === 'running');
  const threads = Array.from({ length: pool.threadCount }, (_, index) => {
    const task = running.find(({ thread }) => thread === index);
    return { busy: busy[index], label: task?.label, onScreen: task?.priority > 0 };
  });
  return { threads, queued, completed, timed };
}
