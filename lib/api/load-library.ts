import type * as Libraries from '../features/libraries/index.js';
import type { FunctionDeclaration, Library } from '../features/libraries/inference.js';
import { loadFeature } from '../util/layout.js';

/**
 * Makes kernels of the functions of a native library, which stays loaded until the process ends. A
 * signature that is not the function's own can crash the process.
 *
 * `name` is a path, a file URL or a name for the system's loader, or a list of those, of which the
 * first that loads is taken. Each of `functions` is a signature, such as `'(x: f64) -> f64'`, or a
 * {@link FunctionDeclaration}. See docs/libraries.md.
 * @throws `ERR_BOBBIN_LOAD`, naming the library or the symbol that is missing, or the bad signature
 */
export function loadLibrary<
  const Declarations extends Record<string, string | FunctionDeclaration>,
>(name: string | URL | readonly (string | URL)[], functions: Declarations): Library<Declarations> {
  const feature = loadFeature<typeof Libraries>('libraries');
  return feature.loadLibrary(name, functions) as Library<Declarations>;
}
