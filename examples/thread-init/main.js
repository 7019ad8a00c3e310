// `init` and `cleanup` run once on each thread, here to make and free its own state.
import { loadKernels, shared, ThreadPool } from 'bobbin';

const { seed, forget, roll } = loadKernels(new URL('../../out/dev/bin/dice.so', import.meta.url));
const pool = new ThreadPool({ init: seed.with(2026), cleanup: forget });

const dice = shared(Uint8Array, 1_000_000);
await pool.submitLoop(0, dice.length, roll.with(dice));
await pool.close();

console.log(`mean roll: ${(dice.reduce((sum, die) => sum + die, 0) / dice.length).toFixed(1)}`);
