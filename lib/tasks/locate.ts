// Finds a task module that was not named by its file: by a path with no extension, its compiled
// name, its folder or its package.
import { statSync } from 'node:fs';
import { createRequire, Module } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { ModuleAddress } from './address.js';

/** A file's URL, or a specifier that only an `import` in the file `parent` can resolve. */
export type Location = string | { readonly specifier: string; readonly parent: string };

const EXTENSIONS = ['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts', '.tsx'];

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function firstFile(paths: string[]): string | undefined {
  const path = paths.find(isFile);
  return path && pathToFileURL(path).href;
}

function byExtension(path: string): string | undefined {
  const sources = [path.replace(/\.([cm]?)js$/, '.$1ts'), path.replace(/\.jsx?$/, '.tsx')];
  return firstFile([...sources, ...EXTENSIONS.map((extension) => path + extension)]);
}

/** Node has no public resolver for an `import` from another file, so that of `require` goes first. */
function resolveFrom(parent: string, specifier: string): Location | undefined {
  try {
    const path = createRequire(parent).resolve(specifier);
    return path === specifier && !isFile(path) ? undefined : pathToFileURL(path).href;
  } catch (error) {
    const { code } = error as { code?: unknown };
    return code === 'MODULE_NOT_FOUND' ? undefined : { specifier, parent };
  }
}

function byFolder(folder: string): Location | undefined {
  const manifest = join(folder, 'package.json');
  if (isFile(manifest)) {
    // `exports` apply only to a package's name, by which it can import itself.
    const { name, exports } = createRequire(manifest)(manifest);
    const entry = resolveFrom(manifest, exports && typeof name === 'string' ? name : './');
    if (entry) return entry;
  }
  return byExtension(join(folder, 'index'));
}

/** For a module whose `file:` URL names no file. */
export function locate({ url, bare }: ModuleAddress): Location | undefined {
  const path = fileURLToPath(url);
  const found =
    byExtension(path) ??
    byFolder(path) ??
    (bare && resolveFrom(join(bare.from, 'index.js'), bare.specifier));
  return typeof found === 'string' ? found + new URL(url).search : found;
}

interface Compilable {
  _compile(source: string, file: string): void;
  exports: (specifier: string) => Promise<unknown>;
}

/**
 * Imports a package that has no entry for `require`. The documented way to choose an import's
 * parent, `vm.constants.USE_MAIN_CONTEXT_DEFAULT_LOADER`, prints a warning from every isolate.
 */
export function importFrom(parent: string, specifier: string): Promise<unknown> {
  const importer = new Module(parent) as unknown as Compilable;
  importer._compile('module.exports = (specifier) => import(specifier);', parent);
  return importer.exports(specifier);
}
