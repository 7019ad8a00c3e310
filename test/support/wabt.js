import { spawnSync } from 'node:child_process';

export const hasWabt = !spawnSync('wat2wasm', ['--version']).error;
if (!hasWabt && process.env.BOBBIN_REQUIRE_WABT) throw new Error('wat2wasm is not installed');
if (!hasWabt) console.warn('Skipping the tests that need wat2wasm, which is not installed');
