import { BobbinError } from './util/errors.js';

export function installed(id: string): unknown {
  // Bundlers follow `createRequire` if they see where it comes from.
  const { createRequire } = process.getBuiltinModule('node:module');
  const bundle = typeof __filename === 'string' ? __filename : import.meta.url;
  const load = createRequire(bundle);
  try {
    load.resolve(id);
  } catch (cause) {
    const message = `Cannot find ${id} from ${bundle}. It has native code, so ship it in node_modules beside the bundle`;
    throw new BobbinError('ERR_BOBBIN_LOAD', message, { cause });
  }
  return load(id);
}
