// Starts a slot's child process, with the pool's `env`, `execArgv` and `resourceLimits`.
import { type ChildProcess, spawn } from 'node:child_process';
import { distFile } from '../../util/layout.js';
import type { ProcessConfig } from '../../workers/messages.js';
import { checkRunAsNode } from './fuse.js';

/** Flags that say what the parent is to run, or that take a port. The first kind has a value. */
const NOT_INHERITED_WITH_VALUE =
  /^(-e|-p|-pe|--eval|--print|--input-type|--inspect-port|--watch-path)$/;
const NOT_INHERITED = /^--(eval|print|input-type|inspect|watch|test|interactive)\b|^-i$/;

function inheritedFlags(): string[] {
  const { execArgv } = process;
  const isDropped = (word: string) =>
    NOT_INHERITED.test(word) || NOT_INHERITED_WITH_VALUE.test(word);
  return execArgv.filter(
    (word, i) => !isDropped(word) && !NOT_INHERITED_WITH_VALUE.test(execArgv[i - 1] ?? ''),
  );
}

function limitFlags({ resourceLimits = {} }: ProcessConfig): string[] {
  const { maxOldGenerationSizeMb: old, maxYoungGenerationSizeMb: young } = resourceLimits;
  const flag = (name: string, mb = Infinity) => (mb < Infinity ? `--${name}=${Math.ceil(mb)}` : []);
  // V8's young generation is three semi-spaces.
  return [flag('max-old-space-size', old), flag('max-semi-space-size', young && young / 3)].flat();
}

export function spawnChild(config: ProcessConfig): ChildProcess {
  const { env, execArgv = inheritedFlags() } = config;
  if (process.versions.electron) checkRunAsNode();
  return spawn(process.execPath, [...execArgv, ...limitFlags(config), distFile('child.cjs')], {
    env: process.versions.electron ? { ...env, ELECTRON_RUN_AS_NODE: '1' } : env,
    // To inherit a stream is to make it blocking, for the parent too.
    stdio: ['ignore', 'pipe', 'pipe', 'pipe', 'pipe'],
    // In a group of its own, it gets no Ctrl-C, and can be killed with whatever it has started. On
    // Windows a child ends with its parent only if it is not detached.
    detached: process.platform !== 'win32',
    windowsHide: true,
  });
}

/** Does nothing once the child has been waited for, since its id may then be another process's. */
export function killChild(child: ChildProcess): void {
  if (child.exitCode === null && child.signalCode === null) killGroup(child);
}

/** Kills the child and what it has started. The group's id is not reused while it has members. */
export function killGroup(child: ChildProcess): void {
  if (child.pid === undefined) return;
  try {
    process.kill(-child.pid, 'SIGKILL');
  } catch {
    child.kill('SIGKILL'); // it has no group
  }
}
