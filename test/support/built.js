import { fileURLToPath } from 'node:url';

// node-gyp-build takes the addon from that folder too.
const out = process.env.BOBBIN_PREBUILD ?? fileURLToPath(new URL('../../out/dev', import.meta.url));

/** @param {string} file */
export const built = (file) => `${out}/bin/${file}`;
