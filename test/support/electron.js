// Runs the Electron that BOBBIN_ELECTRON names. Without one, the tests that need it are left out.
import { makeFolder, run } from './processes.js';

export const electron = process.env.BOBBIN_ELECTRON;

const OFFLINE = [
  '--disable-background-networking',
  '--disable-component-update',
  '--host-resolver-rules=MAP * ~NOTFOUND',
];

/** The program and arguments that run an app: a script, a folder or an archive. */
export function electronCommand(app, args = [], userData = makeFolder()) {
  const asRoot = process.getuid?.() === 0 ? ['--no-sandbox'] : [];
  const flags = [...OFFLINE, ...asRoot, '--disable-gpu', `--user-data-dir=${userData}`];
  const needsDisplay = process.platform === 'linux' && !process.env.DISPLAY;
  const [program, ...rest] = [...(needsDisplay ? ['xvfb-run', '-a'] : []), electron, app];
  return [program, [...rest, ...args, ...flags]];
}

/** Runs an app under a watchdog, and gives its exit code or signal, and its output. */
export const runElectron = (app, args, options) => run(...electronCommand(app, args), options);
