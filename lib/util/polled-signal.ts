/**
 * Has `signal.aborted` and `throwIfAborted()` call `refresh` first, which may abort the signal. So
 * synchronous code can poll for an abort that would otherwise come through the event loop.
 */
export function refreshWhenRead(signal: AbortSignal, refresh: () => void): void {
  let refreshing = false;
  const poll = () => {
    // Deno's `abort` reads `aborted`.
    if (!refreshing && !hasAborted(signal)) {
      refreshing = true;
      try {
        refresh();
      } finally {
        refreshing = false;
      }
    }
    return hasAborted(signal);
  };
  const throwIfAborted = () => {
    if (poll()) throw signal.reason;
  };
  Object.defineProperties(signal, {
    aborted: { get: poll, configurable: true },
    throwIfAborted: { value: throwIfAborted, configurable: true, writable: true },
  });
}

/** Reads the signal without refreshing it. */
export function hasAborted(signal: AbortSignal): boolean {
  return Reflect.get(AbortSignal.prototype, 'aborted', signal);
}
