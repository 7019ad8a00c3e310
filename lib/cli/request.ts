// Reads and checks the arguments of `bobbin build`.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { extname, join, parse, sep } from 'node:path';
import { invalid } from '../util/errors.js';
import type { Language, Source } from './commands.js';
import { Failure } from './failure.js';

export interface Request {
  readonly sources: readonly Source[];
  readonly flags: readonly string[];
  /** The two files to write. */
  readonly plugin: string;
  readonly declarations: string;
}

export const PLUGIN_SUFFIX = process.platform === 'win32' ? '.dll' : '.so';

const statOf = (file: string) => statSync(file, { throwIfNoEntry: false });

/** Like `invalid`, but a long path is not cut short. */
const refuse = (name: string, expected: string, text: string) =>
  invalid(name, expected, text, JSON.stringify(text));

function languageOf(file: string): Language | undefined {
  if (extname(file) === '.c') return 'C';
  return /^\.(C|cc|cpp|CPP|cxx|c\+\+)$/.test(extname(file)) ? 'C++' : undefined;
}

function readSource(file: string): Source {
  const language = languageOf(file);
  if (!language) {
    const expected = 'a .c, .cc, .cpp or .cxx file (flags and libraries go after --)';
    throw refuse('a source', expected, file);
  }
  if (!statOf(file)?.isFile()) throw refuse('a source', 'a file that exists', file);
  return { file, language };
}

/** Only a library's name is allowed, so a slip such as `-o main.c` overwrites no source. */
function pluginPath(firstSource: string, output: string | undefined): string {
  const { dir, name } = parse(firstSource);
  if (output === undefined) return join(dir, name + PLUGIN_SUFFIX);
  if (output.endsWith('/') || output.endsWith(sep) || statOf(output)?.isDirectory()) {
    return join(output, name + PLUGIN_SUFFIX);
  }
  if (/^\.(so|dylib|dll)$/.test(extname(output))) return output;
  if (output !== '' && extname(output) === '') return output + PLUGIN_SUFFIX;
  throw refuse(
    'the output',
    'a folder, or a name with no extension or .so, .dylib or .dll',
    output,
  );
}

/** `scale.d.ts` may be the user's own, for a `scale.js`. */
function checkReplaceable(file: string): void {
  const text = existsSync(file) ? readFileSync(file, 'utf8') : '';
  if (text === '' || /^export interface Kernels\b/m.test(text)) return;
  throw new Failure(
    `Cannot replace ${file}, which does not hold a plug-in's declarations. Move it, or give the plug-in another name with -o`,
  );
}

/** `args` came before `--`, and `flags` after it. */
export function readRequest(args: readonly string[], flags: readonly string[]): Request {
  const sources: Source[] = [];
  let output: string | undefined;
  // Not parseArgs, which would take a source such as -x.c, as `*.c` may give, for options.
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (arg === '-o' || arg === '--output') output = rest.shift() ?? '';
    else if (arg.startsWith('--output=')) output = arg.slice('--output='.length);
    else sources.push(readSource(arg));
  }
  if (!sources[0]) throw invalid('the sources', 'at least one file', sources, 'none');
  if (flags.includes('-o')) throw invalid('-o', 'before --', flags, 'it among the flags');

  const plugin = pluginPath(sources[0].file, output);
  const declarations = `${plugin.slice(0, -extname(plugin).length)}.d.ts`;
  checkReplaceable(declarations);
  return { sources, flags, plugin, declarations };
}
