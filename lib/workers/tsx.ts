// On Node 20 the loader of tsx does nothing in a Worker, until the Worker registers it again.
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';

/** If this thread runs under tsx, a path from which that package resolves. */
export function findTsx(): string | undefined {
  const words = [...process.execArgv, ...(process.env.NODE_OPTIONS ?? '').split(' ')];
  const loaders = words.map((word) => word.replace(/^--[\w-]+=/, ''));
  const found = loaders.find((word) => /^tsx(\/esm)?$|[\\/]tsx[\\/]dist[\\/]/.test(word));
  if (!found) return undefined;
  return isAbsolute(found) || found.startsWith('file:') ? found : join(process.cwd(), 'index.js');
}

export function registerTsx(from: string): void {
  if (findTsx() && !process.versions.node.startsWith('20.')) return;
  const require = createRequire(from);
  require('tsx/cjs/api').register();
  // The CommonJS build of this entry looks for its hooks in the wrong folder, so take the ES one.
  const manifest = require.resolve('tsx/package.json');
  const entry = require(manifest).exports['./esm/api'].import;
  require(join(dirname(manifest), entry.default ?? entry)).register();
}
