// Runs the Electron that BOBBIN_ELECTRON names. Without one, the tests that need it are left out,
// unless BOBBIN_REQUIRE_ELECTRON is set.
import { existsSync } from 'node:fs';
import { makeFolder, run } from './processes.js';

export const electron = process.env.BOBBIN_ELECTRON;

if (process.env.BOBBIN_REQUIRE_ELECTRON && !(electron && existsSync(electron))) {
  throw new Error(
    `BOBBIN_REQUIRE_ELECTRON is set, so BOBBIN_ELECTRON must be Electron's program; got ${electron}`,
  );
}

const OFFLINE = [
  '--disable-background-networking',
  '--disable-component-update',
  '--host-resolver-rules=MAP * ~NOTFOUND',
];

/** The program and arguments that run an app: a script, a folder or an archive. */
export function electronCommand(app, args = [], userData = makeFolder(), start = [electron]) {
  const asRoot = process.getuid?.() === 0 ? ['--no-sandbox'] : [];
  const flags = [...OFFLINE, ...asRoot, '--disable-gpu', `--user-data-dir=${userData}`];
  const needsDisplay = process.platform === 'linux' && !process.env.DISPLAY;
  const [program, ...rest] = [...(needsDisplay ? ['xvfb-run', '-a'] : []), ...start, app];
  return [program, [...rest, ...args, ...flags]];
}

/** Runs an app under a watchdog, and gives its exit code or signal, and its output. */
export function runElectron(app, args, options = {}) {
  const { program = electron, userData, timeout = 170_000, ...rest } = options;
  // To kill xvfb-run would leave its server and Electron running, so Electron is killed first.
  const watchdog = process.platform === 'linux' ? ['timeout', '-sKILL', `${timeout / 1000}`] : [];
  const command = electronCommand(app, args, userData, [...watchdog, program]);
  return run(...command, { ...rest, timeout: timeout + 5000 });
}
