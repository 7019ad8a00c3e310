// Runs inside an application's bundle. A bundler would follow an import, so there is none.

interface Manifest {
  name?: string;
  version?: string;
  dependencies?: object;
  devDependencies?: object;
  optionalDependencies?: object;
  peerDependencies?: object;
}

/** What Yarn's Plug'n'Play adds to `node:module`. */
interface PlugAndPlay {
  findPnpApi?(file: string): { resolveToUnqualified(name: string, from: string): string } | null;
}

const { existsSync, readFileSync, realpathSync } = process.getBuiltinModule('node:fs');
const { dirname, join } = process.getBuiltinModule('node:path');
const modules = process.getBuiltinModule('node:module');

const manifestIn = (folder: string) => join(folder, 'package.json');

function read(file: string): Manifest {
  try {
    return Object(JSON.parse(readFileSync(file, 'utf8')));
  } catch {
    return {};
  }
}

/** The package.json of a dependency. `require.resolve` would refuse one that is not exported. */
function manifestOf(name: string, from: string): string | undefined {
  try {
    const pnp = (modules as PlugAndPlay).findPnpApi?.(from);
    if (pnp) return manifestIn(pnp.resolveToUnqualified(name, from));
    const folders = modules.createRequire(from).resolve.paths(name) ?? [];
    const file = folders.map((folder) => manifestIn(join(folder, name))).find(existsSync);
    return file && realpathSync(file);
  } catch {
    return undefined; // it is not installed, or this process may not read it
  }
}

/** The package.json of each package that `file` depends on, however indirectly, nearest first. */
function* dependenciesOf(file: string): Generator<[string, Manifest]> {
  const roots = new Set<string>();
  for (let path = file; path !== dirname(path); path = dirname(path))
    roots.add(manifestIn(dirname(path)));
  const queue = new Set(roots);
  for (const from of queue) {
    const manifest = read(from);
    yield [from, manifest];
    const names = Object.keys({
      ...manifest.dependencies,
      ...manifest.optionalDependencies,
      ...manifest.peerDependencies,
      ...(roots.has(from) && manifest.devDependencies),
    });
    for (const name of names) {
      const found = manifestOf(name, from);
      if (found) queue.add(found);
    }
  }
}

/**
 * The package.json of an installed package, of this version if there is one. A bundle holds the code
 * of the application's dependencies, so it may need a package that only they are allowed to import.
 */
export function findPackage(name: string, version: string, file: string): string | undefined {
  let nearest = manifestOf(name, file);
  if (nearest && read(nearest).version === version) return nearest;
  for (const [path, manifest] of dependenciesOf(file)) {
    if (manifest.name !== name) continue;
    if (manifest.version === version) return path;
    nearest ??= path;
  }
  return nearest;
}
