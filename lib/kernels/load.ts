import { join } from 'node:path';
import { type NativeKernel, native } from '../binding/addon.js';
import { unpacked, unpackingAdvice } from '../binding/locate.js';
import { BobbinError } from '../util/errors.js';
import { packageRoot } from '../util/layout.js';
import { toPath } from '../util/paths.js';
import { type Kernel, makeKernel } from './kernel.js';
import { Overload } from './overload.js';

/** The folder to give a compiler, with `-I`, so that it finds `<bobbin/kernel.h>`. */
export const includeDir: string = join(packageRoot, 'native', 'include');

/** @internal A plug-in's kernels by name, each with its overloads. */
export function readPlugin(file: unknown): Map<string, NativeKernel[]> {
  const path = unpacked(toPath('the plug-in', file));
  const kernels = native.load(path);
  if (typeof kernels === 'string') {
    const why = [kernels, unpackingAdvice(path)].filter(Boolean).join('. ');
    throw new BobbinError('ERR_BOBBIN_LOAD', `Cannot load the plug-in ${path}: ${why}`);
  }
  const byName = new Map<string, NativeKernel[]>();
  for (const kernel of kernels)
    byName.set(kernel.name, [...(byName.get(kernel.name) ?? []), kernel]);
  return byName;
}

/**
 * Loads a plug-in, which stays loaded until the process ends, and returns its kernels by name. A
 * relative path starts at the working directory. `npx bobbin types <file>` prints `T`. See
 * docs/kernels.md.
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
