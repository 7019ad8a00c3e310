// Brings a checkout up to date: dependencies, the CMake target named by the argument (by default
// the addon alone), and the TypeScript. It prints a step's output only if the step fails.
import { spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/** @param {string} command @param {string[]} args */
function run(command, ...args) {
  // On Windows npm is a .cmd file, which only a shell can run.
  const { status, error, stdout, stderr } =
    command === 'npm'
      ? spawnSync([command, ...args].join(' '), { encoding: 'utf8', shell: true })
      : spawnSync(command, args, { encoding: 'utf8' });
  if (status === 0) return;
  console.error(error ? `${command} could not be run: ${error.message}` : stdout + stderr);
  process.exit(1);
}

/** @param {string} path */
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  console.error('Installing dependencies');
  // The install script would build the addon a second time, with node-gyp.
  run('npm', 'ci', '--ignore-scripts', '--include=dev');
}
if (!existsSync('out/dev/cmake_install.cmake')) {
  console.error('Building; the first time takes a minute');
  const cmakeJs = 'node_modules/cmake-js/bin/cmake-js';
  run(process.execPath, cmakeJs, 'configure', '--out', 'out/dev', '--CDBOBBIN_DEVELOP=ON');
}
const target = process.argv[2] ?? 'addon';
const jobs = `${availableParallelism()}`;
run('cmake', '--build', 'out/dev', '--config', 'Release', '--target', target, '--parallel', jobs);
run(process.execPath, 'scripts/bundle.js', '--internals');
run(process.execPath, 'node_modules/typescript/bin/tsc');
