// `bobbin build`. Both files are made under other names and then renamed, so nobody sees half of
// one, and a process that has the old plug-in mapped keeps it.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { includeDir } from '../kernels/load.js';
import { distFile } from '../util/layout.js';
import { type Command, commandsFor } from './commands.js';
import { findCompiler, whatToInstall } from './compilers.js';
import { Failure } from './failure.js';
import { PLUGIN_SUFFIX, type Request } from './request.js';

/** The private subcommand that `declare` runs, with a plug-in and a file for its declarations. */
export const WRITE_TYPES = '--write-types';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** The process that the build is waiting for. */
let child: ChildProcess | undefined;

/** Resolves once the process has ended, to how it failed if it did. */
async function failureOf(started: ChildProcess): Promise<string | undefined> {
  child = started;
  const [code, signal] = await once(started, 'close');
  if (signal) return `was ended by ${signal}`;
  return code === 0 ? undefined : `exited with code ${code}`;
}

async function compile([program, ...args]: Command, plugin: string): Promise<void> {
  const failure = await failureOf(spawn(program, args, { stdio: 'inherit' })).catch(({ code }) => {
    throw new Failure(
      `Cannot run the compiler ${program} (${code}). Check CC and CXX.\n${whatToInstall(process.platform)}`,
    );
  });
  if (failure) throw new Failure(`Cannot build ${plugin}: ${program} ${failure}`);
}

/** Loads the plug-in in a process of its own, since its entry point may print or crash. */
async function declare(staged: string, declarations: string, plugin: string): Promise<void> {
  const loader = spawn(process.execPath, [distFile('cli.js'), WRITE_TYPES, staged, declarations], {
    stdio: ['ignore', 'inherit', 'pipe'],
  });
  const [failure, printed] = await Promise.all([failureOf(loader), text(loader.stderr)]);
  process.stderr.write(printed.replaceAll(staged, () => plugin));
  if (failure || !existsSync(declarations)) {
    throw new Failure(`Cannot build ${plugin}: the process that loaded it ${failure ?? 'exited'}`);
  }
}

export async function build({ sources, flags, plugin, declarations }: Request): Promise<void> {
  const compilers = new Map(sources.map(({ language }) => [language, findCompiler(language)]));
  const folder = dirname(resolve(plugin));
  mkdirSync(folder, { recursive: true });
  const scratch = mkdtempSync(join(folder, '.bobbin-'));
  // It is tried in the folder where it will be, since it may look for libraries beside itself.
  const staged = scratch + PLUGIN_SUFFIX;
  const output = join(scratch, `plugin${PLUGIN_SUFFIX}`);
  const types = join(scratch, 'plugin.d.ts');

  const tidy = () => {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    for (const path of [scratch, staged]) rmSync(path, { recursive: true, force: true });
  };
  const interrupt = (signal: NodeJS.Signals) => {
    child?.kill();
    tidy();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);

  try {
    for (const name of ['empty.c', 'empty.cc']) writeFileSync(join(scratch, name), '');
    const commands = commandsFor({
      platform: process.platform,
      compilerOf: (language) => compilers.get(language) as Command,
      sources,
      flags,
      includeDir,
      scratch,
      output,
    });
    for (const command of commands) await compile(command, plugin);
    if (!existsSync(output)) {
      throw new Failure(`Cannot build ${plugin}: with these flags the compiler does not link`);
    }
    renameSync(output, staged);
    await declare(staged, types, plugin);
    renameSync(staged, plugin);
    renameSync(types, declarations);
  } finally {
    tidy();
  }
}
