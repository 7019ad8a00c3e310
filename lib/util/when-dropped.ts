let registry: FinalizationRegistry<() => void> | undefined;

/**
 * Calls `dropped` once `target` has been collected, which it never is if `dropped` can reach it.
 * Returns a function that cancels the call.
 */
export function whenDropped(target: object, dropped: () => void): () => void {
  registry ??= new FinalizationRegistry((call) => call());
  registry.register(target, dropped, dropped);
  return () => registry?.unregister(dropped);
}
