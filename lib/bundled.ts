// What a bundle holds in place of Bobbin, whose addon and isolates' entry must stay files.
import { version } from './api/version.js';
import { bundleFile } from './util/bundle-file.js';
import { BobbinError } from './util/errors.js';
import { findPackage } from './util/find-package.js';

const SHIP =
  'It has native code, so ship it in node_modules beside the bundle. ' +
  'In Electron Forge, keep node_modules by `packagerConfig.ignore`. ' +
  'If the files to ship are traced, mark `bobbin` as external: `serverExternalPackages` in Next.js';

/** Loads an entry point of the installed package. */
export function installed(id: string): unknown {
  const bundle = bundleFile();
  const manifest = findPackage('bobbin', version, bundle);
  if (!manifest)
    throw new BobbinError('ERR_BOBBIN_LOAD', `Cannot find ${id} from ${bundle}. ${SHIP}`);
  // Bundlers follow `createRequire` if they see where it comes from.
  return process.getBuiltinModule('node:module').createRequire(manifest)(id);
}
