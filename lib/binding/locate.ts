// Finds native code on disk, and says what to configure where an application's packing has lost it.

import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { BobbinError } from '../util/errors.js';
import { here, packageRoot } from '../util/layout.js';
import { workerThreads } from '../util/worker-threads.js';

const ARCHIVE = /\.asar(?=[\\/])/;

/**
 * The OS cannot load a library from Electron's archive, so its packers leave a copy beside that.
 */
export function unpacked(path: string): string {
  const beside = path.replace(ARCHIVE, '.asar.unpacked');
  return beside !== path && existsSync(beside) ? beside : path;
}

/** What to do about a library that is still in an archive, or nothing. */
export function unpackingAdvice(path: string): string | undefined {
  if (!ARCHIVE.test(path)) return undefined;
  return 'It is in an asar archive. Leave it out of that, with `asarUnpack` in electron-builder or `asar.unpack` in Electron Forge';
}

/** What Node's permission model, or `--no-addons`, has kept from the loader. */
function permissionAdvice(root: string, cause: unknown): string | undefined {
  const { code, resource } = Object(cause) as { code?: string; resource?: string };
  if (code === 'ERR_DLOPEN_DISABLED')
    return process.permission ? 'Run Node with --allow-addons' : 'Run Node without --no-addons';
  if (!process.permission) return undefined;
  // node-gyp-build takes a folder that it may not read for an empty one.
  const unreadable = ['prebuilds', 'build']
    .map((folder) => join(root, folder))
    .find((folder) => !process.permission.has('fs.read', folder));
  const path = code === 'ERR_ACCESS_DENIED' ? resource : unreadable && root;
  return path && `Run Node with --allow-fs-read=${path}`;
}

function advice(root: string, cause: unknown): string {
  return (
    permissionAdvice(root, cause) ??
    unpackingAdvice(root) ??
    'Run `npm rebuild bobbin`, with Python, make and a C++20 compiler installed. With npm 12 or later, first run `npm install-scripts approve bobbin`'
  );
}

/** Gives the addon's exports to `use`. */
export function withAddon<Addon, Result>(use: (addon: Addon) => Result): Result {
  try {
    const require = createRequire(here);
    // Threads share pools, so a Worker must load its parent's file, whatever its own `env` would
    // choose.
    const threads = workerThreads();
    const file =
      threads?.getEnvironmentData(here) ?? require('node-gyp-build').path(unpacked(packageRoot));
    threads?.setEnvironmentData(here, file);
    return use(require(file as string));
  } catch (cause) {
    const message = `Cannot load Bobbin's addon. ${advice(unpacked(packageRoot), cause)}`;
    throw new BobbinError('ERR_BOBBIN_LOAD', message, { cause });
  }
}
