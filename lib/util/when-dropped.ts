// The package's only FinalizationRegistry.
//
// When Electron reloads a page, it frees Node's environment, but the page's objects last until a
// later collection. A registry that found a dead target then would crash the renderer. So there,
// every registration ends at the page's `exit` event.
import { isRenderer } from './renderer.js';

let registry: FinalizationRegistry<() => void> | undefined;
/** Kept only in a renderer. */
let registered: Set<() => void> | undefined;
let hasExited = false;

function cancel(dropped: () => void): void {
  registry?.unregister(dropped);
  registered?.delete(dropped);
}

function makeRegistry(): FinalizationRegistry<() => void> {
  return new FinalizationRegistry((dropped) => {
    registered?.delete(dropped);
    dropped();
  });
}

if (isRenderer) {
  registered = new Set();
  process.once('exit', () => {
    hasExited = true;
    registered?.forEach(cancel);
  });
}

/**
 * Calls `dropped` once `target` has been collected, which it never is if `dropped` can reach it.
 * Each call needs a function of its own. Returns a function that cancels the call.
 */
export function whenDropped(target: object, dropped: () => void): () => void {
  if (!hasExited) {
    registry ??= makeRegistry();
    registry.register(target, dropped, dropped);
    registered?.add(dropped);
  }
  return () => cancel(dropped);
}
