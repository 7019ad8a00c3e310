// Installs the app in app/, packs it, runs it and reads its results.
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createPackageWithOptions } from '@electron/asar';
import { includeDir } from 'bobbin';
import { afterAll } from 'vitest';
import { runElectron } from '../support/electron.js';
import { installCopy, output, root } from '../support/processes.js';

export const manual = readFileSync(join(root, 'docs/electron.md'), 'utf8');

const folders = [];
afterAll(() => {
  for (const folder of folders) rmSync(folder, { recursive: true });
});

/** A folder that lasts until the file's tests have ended. */
export function lastingFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'bobbin-')));
  return folders.at(-1);
}

/** Gives the app's folder. Its plug-in has a copy under each name that a library may have. */
export async function install() {
  const cwd = join(lastingFolder(), 'app');
  cpSync(join(root, 'test/electron/app'), cwd, { recursive: true });
  await output('cc', ['-shared', '-fPIC', '-I', includeDir, 'plugin.c', '-o', 'plugin.so'], {
    cwd,
  });
  for (const name of ['plugin.dylib', 'plugin.dll', 'plugin.so.1'])
    cpSync(join(cwd, 'plugin.so'), join(cwd, name));
  return installCopy(cwd);
}

/** Replaces an app's folder with an archive, by default with the pattern that the manual gives. */
export async function pack(app, unpack = /unpack: '(.*?)'/.exec(manual)[1]) {
  await createPackageWithOptions(app, `${app}.asar`, { unpack });
  rmSync(app, { recursive: true });
  return `${app}.asar`;
}

/** Runs scenarios of app/main.cjs. Gives the exit code, the results by name, and all the output. */
export async function launch(app, scenarios, { args = [], ...options } = {}) {
  const { code, stdout, stderr } = await runElectron(
    app,
    [`--run=${scenarios}`, '--js-flags=--expose-gc', ...args],
    { userData: lastingFolder(), ...options },
  );
  const lines = [...stdout.matchAll(/^result (.*)$/gm)].map(([, line]) => JSON.parse(line));
  return { code, results: Object.fromEntries(lines), log: stdout + stderr };
}
