import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BobbinError, invalid } from '../errors.js';
import { type NativeKernel, native, packageRoot } from '../native/binding.js';
import { type Kernel, makeKernel } from './kernel.js';
import { Overload } from './overload.js';

/** The folder to give a compiler, with `-I`, so that it finds `<bobbin/kernel.h>`. */
export const includeDir: string = join(packageRoot, 'native', 'include');

function toPath(file: unknown): string {
  let path = file;
  if (file instanceof URL || (typeof file === 'string' && file.startsWith('file:'))) {
    try {
      path = fileURLToPath(file);
    } catch {
      throw invalid('the plug-in', 'a path or a file: URL', String(file));
    }
  }
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalid('the plug-in', 'a path or a file: URL', file);
  }
  return resolve(path);
}

/** @internal A plug-in's kernels by name, each with its overloads. */
export function readPlugin(file: unknown): Map<string, NativeKernel[]> {
  const path = toPath(file);
  const kernels = native.load(path);
  if (typeof kernels === 'string') {
    throw new BobbinError('ERR_BOBBIN_LOAD', `Cannot load the plug-in ${path}: ${kernels}`);
  }
  const byName = new Map<string, NativeKernel[]>();
  for (const kernel of kernels)
    byName.set(kernel.name, [...(byName.get(kernel.name) ?? []), kernel]);
  return byName;
}

/**
 * Loads a plug-in, which stays loaded until the process ends, and returns its kernels by name.
 * A relative path starts at the working directory. `npx bobbin types <file>` prints `T`.
 * @throws `ERR_BOBBIN_LOAD`, with the file and the cause
 */
export function loadKernels<T = Record<string, Kernel>>(pathOrUrl: string | URL): T {
  const kernels = Object.create(null);
  for (const [name, overloads] of readPlugin(pathOrUrl)) {
    kernels[name] = makeKernel(
      name,
      overloads.map((overload) => new Overload(overload)),
    );
  }
  return kernels;
}
