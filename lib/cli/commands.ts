// The command lines that make a plug-in. Nothing here touches the system, so each system's can be
// tested on any other.
import { posix, win32 } from 'node:path';

export type Language = 'C' | 'C++';

/** A program and its arguments. */
export type Command = readonly [string, ...string[]];

export interface Source {
  readonly file: string;
  readonly language: Language;
}

export interface Recipe {
  readonly platform: NodeJS.Platform;
  readonly compilerOf: (language: Language) => Command;
  readonly sources: readonly Source[];
  /** The user's. They follow the defaults, so they override them. */
  readonly flags: readonly string[];
  /** This and the next two are absolute paths. */
  readonly includeDir: string;
  /** A folder for the objects. It holds the empty files `empty.c` and `empty.cc`. */
  readonly scratch: string;
  readonly output: string;
}

/** A compiler may come after a launcher, as in `ccache gcc`. */
const isNamed = (compiler: Command, name: RegExp) =>
  compiler.some((word) => !word.startsWith('-') && name.test(win32.basename(word)));

const isMsvc = (compiler: Command) => isNamed(compiler, /^(clang-)?cl(-\d+)?(\.exe)?$/i);

/** Leaves out a standard of the other language, which a compiler would refuse. */
function flagsFor(language: Language, flags: readonly string[]): string[] {
  const isOtherStandard = (flag: string) =>
    /^(--?std=|[-/]std:)/.test(flag) && flag.includes('++') !== (language === 'C++');
  return flags.filter((flag) => !isOtherStandard(flag));
}

/** Leaves out what is for the linker, which a compiler warns of when it does not link. */
function withoutLinking(flags: readonly string[]): string[] {
  const takesValue = (flag = '') => /^-([lLz]|framework|Xlinker)$/.test(flag);
  const links = /^-([lL]|Wl,|fuse-ld=)|^(?!-|\/D).*\.(a|o|obj|lib|dylib|so(\.\d+)*)$/;
  const end = flags.findIndex((flag) => /^[-/]link$/.test(flag));
  return flags
    .slice(0, end < 0 ? undefined : end)
    .filter((flag, i) => !links.test(flag) && !takesValue(flag) && !takesValue(flags[i - 1]));
}

/** Keeps a file's name from being read as an option, or as a file of options. */
const operand = (file: string) => (/^[-@]/.test(file) ? `./${file}` : file);

/**
 * GCC and Clang hand a source's base name to their front ends as an argument of its own, where a
 * leading `@` names a file of options, however the path was written.
 */
const startsWithAt = (file: string) => win32.basename(file).startsWith('@');

function defaults({ platform, includeDir }: Recipe, compiler: Command, language: Language) {
  const isCpp = language === 'C++';
  if (isMsvc(compiler)) {
    return [
      '/nologo',
      '/O2',
      '/utf-8',
      ...(isCpp ? ['/std:c++20', '/EHsc'] : []),
      `/I${includeDir}`,
    ];
  }
  // Unless they are hidden, a plug-in's functions give way to any of the same name in Node.
  const code = platform === 'win32' ? [] : ['-fPIC', '-fvisibility=hidden'];
  return ['-O2', ...code, ...(isCpp ? ['-std=gnu++20'] : []), '-I', includeDir];
}

function compile(recipe: Recipe, { file, language }: Source, object: string): Command {
  const compiler = recipe.compilerOf(language);
  const start: Command = [...compiler, ...defaults(recipe, compiler, language)];
  const flags = withoutLinking(flagsFor(language, recipe.flags));
  if (isMsvc(compiler)) {
    return [...start, '/c', `${language === 'C' ? '/Tc' : '/Tp'}${file}`, `/Fo${object}`, ...flags];
  }
  const input = startsWithAt(file)
    ? ['-include', operand(file), inScratch(recipe, language === 'C' ? 'empty.c' : 'empty.cc')]
    : [operand(file)];
  return [...start, ...flags, '-c', ...input, '-o', object];
}

function link(recipe: Recipe, language: Language, inputs: readonly string[]): Command {
  const { platform, output } = recipe;
  const compiler = recipe.compilerOf(language);
  const flags = flagsFor(language, recipe.flags);
  // The user's flags come last here, since all that follows /link is the linker's.
  if (isMsvc(compiler)) return [...compiler, '/nologo', '/LD', ...inputs, `/Fe${output}`, ...flags];

  const kind = platform === 'darwin' ? '-bundle' : '-shared';
  const libraries: string[] = [];
  if (platform === 'win32' && !isNamed(compiler, /clang/i)) {
    // MinGW's own DLLs are not on a user's PATH.
    libraries.push('-static-libgcc', ...(language === 'C++' ? ['-static-libstdc++'] : []));
  } else if (platform !== 'win32' && platform !== 'darwin') {
    libraries.push('-lm');
  }
  // A library must follow the code that uses it.
  const start: Command = [...compiler, ...defaults(recipe, compiler, language), kind];
  return [...start, ...inputs, ...flags, ...libraries, '-o', output];
}

function inScratch({ platform, scratch }: Recipe, name: string): string {
  return (platform === 'win32' ? win32 : posix).join(scratch, name);
}

/**
 * The commands to run, in order. The last one links, and compiles what sources it can, so most
 * plug-ins take one command, which gets every flag.
 */
export function commandsFor(recipe: Recipe): Command[] {
  const linkAs = recipe.sources.some(({ language }) => language === 'C++') ? 'C++' : 'C';
  // MSVC names objects after their sources, so two of one name would overwrite each other.
  const compilesSeparately = isMsvc(recipe.compilerOf(linkAs));
  const commands: Command[] = [];
  const inputs = recipe.sources.map((source, i) => {
    const apart = compilesSeparately || source.language !== linkAs || startsWithAt(source.file);
    if (!apart) return operand(source.file);
    const object = inScratch(recipe, `${i}.${recipe.platform === 'win32' ? 'obj' : 'o'}`);
    commands.push(compile(recipe, source, object));
    return object;
  });
  return [...commands, link(recipe, linkAs, inputs)];
}
