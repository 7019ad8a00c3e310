// On Node 20 the loader of tsx does nothing in a Worker, until the Worker registers it again.
import { isAbsolute, join } from 'node:path';
import { activateTsx, nodeFlags, noteTsxActive } from '../tasks/tsx.js';

/** If this thread runs under tsx, a path from which that package resolves. */
export function findTsx(): string | undefined {
  const loaders = nodeFlags().map((word) => word.replace(/^--[\w-]+=/, ''));
  const found = loaders.find((word) => /^tsx(\/esm)?$|[\\/]tsx[\\/]dist[\\/]/.test(word));
  if (!found) return undefined;
  return isAbsolute(found) || found.startsWith('file:') ? found : join(process.cwd(), 'index.js');
}

export function registerTsx(from: string): void {
  if (findTsx() && !process.versions.node.startsWith('20.')) noteTsxActive();
  else activateTsx(from);
}
