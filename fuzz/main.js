// npm run fuzz -- [name...] [--seconds N] [--seed N]
// Runs each fuzzer in a process and a temporary folder of its own, under a watchdog.
import { execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const root = fileURLToPath(new URL('..', import.meta.url));
const out = join(root, 'out/fuzz');
/** The longest that one input may take. */
const PATIENCE_SECONDS = 30;

/** @typedef {{ inputs: number, failure?: string | undefined }} Outcome */

/** @param {string} command @param {string[]} args */
function build(command, ...args) {
  execFileSync(command, args, { cwd: root, stdio: ['ignore', 'ignore', 'inherit'] });
}

/**
 * Kills the program if `progress` gives the same twice running.
 * @param {string} folder @param {string} command @param {string[]} args
 * @param {(log: string) => unknown} progress
 */
async function watch(folder, command, args, progress) {
  const child = spawn(command, args, {
    cwd: folder,
    env: { ...process.env, TMPDIR: folder },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  child.stderr.on('data', (chunk) => {
    log = (log + chunk).slice(-8000);
  });
  let last = progress(log);
  const watchdog = setInterval(() => {
    const before = last;
    last = progress(log);
    if (last !== before) return;
    log += '\nIt has hung';
    child.kill('SIGKILL');
  }, PATIENCE_SECONDS * 1000);
  const [code, signal] = await once(child, 'close');
  clearInterval(watchdog);
  return { log, failure: code === 0 ? undefined : `${log}\nIt ended with ${signal ?? code}` };
}

/** @param {string} name @param {string} folder @returns {Promise<Outcome>} */
async function libFuzzer(name, folder) {
  if (!existsSync(join(out, 'cmake_install.cmake')))
    build('cmake', '-S', 'fuzz', '-B', out, '-DCMAKE_CXX_COMPILER=clang++-19');
  build('cmake', '--build', out, '--target', name);
  const corpus = join(folder, 'corpus');
  mkdirSync(corpus);
  for (const [i, input] of (SEEDS[name] ?? []).entries())
    writeFileSync(join(corpus, `${i}`), input);
  const saved = join(out, `${name}.failure`);
  const flags = {
    seed,
    max_total_time: seconds,
    max_len: 512,
    len_control: 0,
    timeout: PATIENCE_SECONDS,
    verbosity: 0,
    print_final_stats: 1,
    exact_artifact_path: saved,
  };
  const args = Object.entries(flags).map(([flag, value]) => `-${flag}=${value}`);
  // It has a watchdog of its own.
  const { log, failure } = await watch(folder, join(out, name), [...args, corpus], Date.now);
  return {
    inputs: Number(/number_of_executed_units: (\d+)/.exec(log)?.[1] ?? 0),
    failure: failure && `${failure}\nTo replay: ${join(out, name)} ${saved}`,
  };
}

/** @param {string} name @param {string} folder @returns {Promise<Outcome>} */
async function script(name, folder) {
  const notes = join(folder, 'notes');
  writeFileSync(notes, `${seed} 0`);
  const read = () => readFileSync(notes, 'latin1');
  const args = [join(root, 'fuzz/rounds.js'), name, `${seed}`, `${seconds}`, notes];
  const { failure } = await watch(
    folder,
    process.execPath,
    ['--max-old-space-size=512', ...args],
    () => Number.parseInt(read(), 10),
  );
  const [round, inputs, ...doing] = read().split(/\s+/);
  const replay = `To replay: node fuzz/main.js ${name} --seed ${round}`;
  return {
    inputs: Number(inputs),
    failure: failure && `${failure} at ${doing.join(' ')}\n${replay}`,
  };
}

/** @type {Record<string, typeof script>} */
const FUZZERS = { signatures: libFuzzer, cgroup: libFuzzer, codec: script, addon: script };

/** @type {Record<string, string[]>} */
const SEEDS = {
  signatures: [
    '(x: mut f64[], k: f32, s: string, b: bool) -> void',
    '(c: channel, l: latch, a: i8[], b: u8[], d: i16[], e: u16[]) -> i64',
    '(a: i32, b: u32, c: u64) -> u8[]',
    '(n: usize = d.byteLength, d: mut long[]?, s: string?, m: u8 = s.length) -> pointer',
    '(a: i8, b: u16, c: isize, d: ulong, e: struct, f: (g: i32) -> void, ...) -> bool',
    ...[32, 34].map((length) => `(${Array.from({ length }, (_, i) => `p${i}:f64`)})->string`),
  ],
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seconds: { type: 'string', default: '4' },
    seed: { type: 'string', default: `${randomInt(1, 2 ** 30)}` },
  },
});
const seconds = Number(values.seconds);
const seed = Number(values.seed);
const isCount = (/** @type {number} */ n) => Number.isInteger(n) && n > 0 && n < 2 ** 31;
if (![seconds, seed].every(isCount) || !positionals.every((name) => Object.hasOwn(FUZZERS, name))) {
  const names = Object.keys(FUZZERS).join('|');
  console.error(`Usage: node fuzz/main.js [${names}]... [--seconds N] [--seed N], with N from 1`);
  process.exit(2);
}

for (const name of positionals.length > 0 ? positionals : Object.keys(FUZZERS)) {
  const folder = mkdtempSync(join(tmpdir(), 'bobbin-fuzz-'));
  try {
    const { inputs, failure } = await FUZZERS[name](name, folder);
    console.log(`${name}: ${inputs} inputs from seed ${seed}, ${failure ? 'FAILED' : 'passed'}`);
    if (!failure) continue;
    console.error(failure);
    process.exitCode = 1;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
