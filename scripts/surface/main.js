// Checks that all in public.txt is still offered, and that all that is offered is in it.
// With --add, it adds what is new. Nothing ever takes a line out.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { nativeSurface } from './native.js';
import { packageSurface } from './package.js';

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));

const file = 'scripts/surface/public.txt';
const listed = new Set(readFileSync(file, 'utf8').split('\n').filter(Boolean));
const offered = new Set([...packageSurface(), ...nativeSurface()]);
const gone = [...listed].filter((line) => !offered.has(line));
const added = [...offered].filter((line) => !listed.has(line));

/** @param {string} what @param {string[]} lines */
function complain(what, lines) {
  if (lines.length === 0) return;
  console.error(`${what}:\n  ${lines.join('\n  ')}`);
  process.exitCode = 1;
}

complain('Programs may depend on these, which have gone or changed', gone);
if (process.argv.includes('--add')) {
  writeFileSync(file, `${[...listed, ...added].sort().join('\n')}\n`);
} else {
  complain(
    'These are new. If they are to be kept for ever, run `node scripts/surface/main.js --add`',
    added,
  );
}
