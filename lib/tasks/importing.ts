// Imports a task module, and explains why it could not be imported.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { BobbinError } from '../util/errors.js';
import { type ModuleAddress, shownUrl } from './address.js';
import { importFrom, isFile, type Location, locate } from './locate.js';
import { prepareForTypeScript } from './tsx.js';

export type Exports = Record<string, unknown>;

const headline = (url: string) => `Cannot load tasks from ${shownUrl(url)}`;

export function cannotLoad(url: string, why: string, cause?: unknown): BobbinError {
  const message = `${headline(url)}: ${why}`;
  return new BobbinError('ERR_BOBBIN_LOAD', message, cause ? { cause } : undefined);
}

/** A bundler that does not know a file for a task module leaves it out, or copies it as it is. */
export const IF_BUNDLED =
  "\nIn a bundled program, make the task module an entry of its own, or use BobbinPlugin of bobbin/webpack, or ncc's --asset-builds";

/** The codes with which Node refuses to import something at all. */
const NOT_IMPORTABLE =
  /^ERR_(UNKNOWN_(FILE_EXTENSION|BUILTIN_MODULE|MODULE_FORMAT)|UNSUPPORTED_|INVALID_MODULE_SPECIFIER|IMPORT_(ASSERTION|ATTRIBUTE))/;
const NO_SUCH_FILE = /MODULE_NOT_FOUND$|^ERR_UNSUPPORTED_DIR_IMPORT$/;
const NO_BASE = /^ERR_(UNSUPPORTED_RESOLVE_REQUEST|INVALID_URL)$/;
const NOT_COMMONJS = /^Cannot use import statement outside|^Unexpected token 'export'/;
const NOT_EXPORTED = /^ERR_PACKAGE_(PATH_NOT_EXPORTED|IMPORT_NOT_DEFINED)$/;
const NO_SUCH_EXPORT = /does not provide an export named|^Named export .* not found/;

const codeOf = (error: unknown) => `${(error as { code?: unknown } | undefined)?.code}`;

/** A copy with the same class and code. The runtime throws the original for every importer. */
function namingModule(url: string, error: Error, advice = ''): Error {
  const Class = error instanceof SyntaxError ? SyntaxError : Error;
  const message = `${headline(url)}: ${error.message}${advice}`;
  return Object.assign(new Class(message, { cause: error }), error);
}

/** A fault in the module's own code is passed on as it is. */
function explain(url: string, error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const code = codeOf(error);
  if (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /\.[cm]?tsx?"/.test(error.message)) {
    const advice =
      'this runtime cannot run TypeScript. Compile it to JavaScript, install tsx, run the program with tsx, or use Node 22.18 or later';
    return cannotLoad(url, advice, error);
  }
  // Vite turns a small file into a data: URL, from which nothing can be resolved.
  if (url.startsWith('data:') && NO_BASE.test(code))
    return cannotLoad(url, `a data: URL can import only built-in modules${IF_BUNDLED}`, error);
  if (NOT_IMPORTABLE.test(code)) return cannotLoad(url, error.message, error);
  if (code.endsWith('MODULE_NOT_FOUND')) return namingModule(url, error, IF_BUNDLED);
  const isSyntax = error instanceof SyntaxError;
  if (isSyntax && NOT_COMMONJS.test(error.message)) return namingModule(url, error, IF_BUNDLED);
  const lacksImport = NOT_EXPORTED.test(code) || (isSyntax && NO_SUCH_EXPORT.test(error.message));
  return lacksImport ? namingModule(url, error) : error;
}

function namesNoFile(url: string): boolean {
  try {
    return !isFile(fileURLToPath(url));
  } catch {
    return false; // it is not a file's URL
  }
}

function importAt(location: Location): Promise<Exports> {
  if (typeof location !== 'string')
    return importFrom(location.parent, location.specifier) as Promise<Exports>;
  prepareForTypeScript(location);
  return import(location);
}

async function importElsewhere(module: ModuleAddress, missing: unknown): Promise<Exports> {
  const { url, bare } = module;
  let location: Location | undefined;
  try {
    location = locate(module);
  } catch (error) {
    throw cannotLoad(url, (error as Error).message, error); // a package.json that does not parse
  }
  if (!location) {
    const isFolder = codeOf(missing) === 'ERR_UNSUPPORTED_DIR_IMPORT';
    const why = isFolder ? 'the folder has no entry point or index file' : 'there is no such file';
    const more = bare ? `, and no package ${bare.specifier}` : isFolder ? '' : IF_BUNDLED;
    throw cannotLoad(url, why + more, missing);
  }
  try {
    return await importAt(location);
  } catch (error) {
    if (typeof location === 'string') throw explain(location, error);
    const isClosed = codeOf(error) === 'ERR_PACKAGE_PATH_NOT_EXPORTED';
    throw isClosed ? cannotLoad(url, (error as Error).message, error) : explain(url, error);
  }
}

/** The URL as it was given goes first, since a loader may know of files that are not on disk. */
export async function importModule(module: ModuleAddress): Promise<Exports> {
  const { url } = module;
  try {
    return await importAt(url);
  } catch (error) {
    if (NO_SUCH_FILE.test(codeOf(error)) && namesNoFile(url)) return importElsewhere(module, error);
    throw explain(url, error);
  }
}

/** For a thread that is blocked, and so cannot wait for an import. */
export function requireModule(module: ModuleAddress): Exports | undefined {
  try {
    const location = (namesNoFile(module.url) && locate(module)) || module.url;
    if (typeof location !== 'string') return undefined;
    prepareForTypeScript(location);
    const exports = createRequire(location)(fileURLToPath(location));
    return exports?.[Symbol.toStringTag] === 'Module' ? exports : { default: exports };
  } catch {
    return undefined; // the import will say why, if it fails too
  }
}
