// Tables that have no peer and no bound. Each runs in one process, which prints it.
import { execFileSync, spawnSync } from 'node:child_process';
import { built } from './node/measure.js';
import { node } from './rows.js';

/** @param {string} title @param {string[]} command */
function show(title, [program, ...args]) {
  console.log(`\n${title}\n${execFileSync(program, args, { timeout: 120_000 })}`.trimEnd());
}

/** @type {{ name: string, print: () => void }[]} */
export const studies = [
  {
    name: 'blocks',
    print: () => show('matvec by its number of blocks', node('', 'simd', 'sweep').command),
  },
  {
    name: 'sharing',
    print: () => show('For each task or index, by the number of threads', [built('bench-sharing')]),
  },
  {
    name: 'remote',
    print() {
      if (spawnSync('redis-server', ['--version']).error)
        console.log('\nremote: redis-server absent');
      else show('A job through Redis, on loopback', node('', 'remote', 'study').command);
    },
  },
];
