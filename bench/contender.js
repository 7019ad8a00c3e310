// One contender's process. It prints a figure for each round, and "more" after it if it can do
// another. A line on its input asks for that.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';

const PATIENCE = 120_000;

/** @param {import('./rows.js').Contender} contender */
function start({ command: [program, ...args], env }) {
  const child = spawn(program, args, {
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  const ended = once(child, 'exit').finally(() => process.off('exit', kill));
  return { child, kill, ended, lines: createInterface(child.stdout)[Symbol.asyncIterator]() };
}

/**
 * Yields a figure for each round. Between rounds the process is frozen, so that its threads take
 * no CPU from the others'. One that can do no more is started anew.
 * @param {import('./rows.js').Contender} contender
 * @returns {AsyncGenerator<number>}
 */
async function* roundsOfOne(contender) {
  for (;;) {
    const { child, kill, ended, lines } = start(contender);
    const finish = async () => {
      child.kill('SIGCONT');
      child.stdin.destroy();
      const [code, signal] = await ended;
      if (code !== 0) throw new Error(`${contender.name} ended with ${signal ?? code}`);
    };
    try {
      for (let more = true; more; ) {
        const watchdog = setTimeout(kill, PATIENCE);
        const { value: line = '' } = await lines.next();
        clearTimeout(watchdog);
        more = line.endsWith(' more');
        if (more) child.kill('SIGSTOP');
        else await finish();
        yield Number.parseFloat(line);
        if (more && child.kill('SIGCONT')) child.stdin.write('\n');
      }
    } finally {
      await finish();
    }
  }
}

/**
 * Runs each round in all the copies at once, and yields the time in which they together do the work
 * of one.
 * @param {import('./rows.js').Contender} contender
 * @returns {AsyncGenerator<number>}
 */
async function* roundsOfCopies(contender) {
  const copies = Array.from({ length: contender.copies }, () => roundsOfOne(contender));
  const round = () => Promise.all(copies.map((copy) => copy.next()));
  try {
    // Each copy starts its first round when it has warmed up, so those rounds need not overlap.
    await round();
    for (;;) yield 1 / (await round()).reduce((rate, { value }) => rate + 1 / value, 0);
  } finally {
    await Promise.all(copies.map((copy) => copy.return()));
  }
}

/** @param {import('./rows.js').Contender} contender */
export const roundsOf = (contender) => (contender.copies ? roundsOfCopies : roundsOfOne)(contender);
