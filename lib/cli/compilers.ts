// Finds the system's compilers.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Command, Language } from './commands.js';
import { Failure } from './failure.js';

const VARIABLES = { C: 'CC', 'C++': 'CXX' };
const ON_WINDOWS = { C: ['cl', 'clang', 'gcc'], 'C++': ['cl', 'clang++', 'g++'] };
const ELSEWHERE = { C: ['cc', 'gcc', 'clang'], 'C++': ['c++', 'g++', 'clang++'] };

export function whatToInstall(platform: NodeJS.Platform): string {
  if (platform === 'darwin') return "Install Xcode's command line tools: xcode-select --install";
  if (platform === 'win32') {
    return 'Install the Visual Studio Build Tools with "Desktop development with C++", and run this in their Native Tools Command Prompt. Or put Clang or MinGW-w64 on the PATH';
  }
  return 'Install GCC or Clang: apt install g++, dnf install gcc-c++, or apk add g++';
}

/** Splits a value such as `ccache gcc` at the spaces that are not in quotes. Nothing is expanded. */
function words(value: string): string[] {
  if (existsSync(value)) return [value];
  const found = value.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return found.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'));
}

/** The compiler that CC or CXX names, or else the first of the usual ones that is on the PATH. */
export function findCompiler(language: Language): Command {
  const { env, platform } = process;
  const [program, ...args] = words(env[VARIABLES[language]] ?? '');
  if (program) return [program, ...args];

  const [usual, suffix] = platform === 'win32' ? [ON_WINDOWS, '.exe'] : [ELSEWHERE, ''];
  const folders = env.PATH?.split(delimiter) ?? [];
  const name = usual[language].find((name) =>
    folders.some((folder) => existsSync(join(folder, name + suffix))),
  );
  if (name) return [name];
  throw new Failure(
    `Cannot find a ${language} compiler: ${VARIABLES[language]} is not set, and none of ${usual[language].join(', ')} is on the PATH.\n${whatToInstall(platform)}`,
  );
}
