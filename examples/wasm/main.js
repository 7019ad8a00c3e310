// Prints a file's entropy, which tells whether it is worth compressing. One WebAssembly module is
// compiled here, and counts the bytes on every thread, in one shared memory.
//
//   node examples/wasm/main.js <file>   needs wat2wasm: apt install wabt, or brew install wabt
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { loadTasks, ThreadPool } from 'bobbin';
import { STACK_BYTES } from './tasks.js';

if (process.argv.length !== 3) {
  console.error('Usage: node examples/wasm/main.js <file>');
  process.exit(2);
}
const bytes = readFileSync(process.argv[2]);

const source = fileURLToPath(new URL('./histogram.wat', import.meta.url));
const module = await WebAssembly.compile(
  execFileSync('wat2wasm', ['--enable-threads', source, '--output=-']),
);

// The memory holds the totals, then a stack for each thread, then the file.
const threads = availableParallelism();
const totals = 0;
const stacks = totals + 256 * Uint32Array.BYTES_PER_ELEMENT;
const begin = stacks + threads * STACK_BYTES;
const end = begin + bytes.length;
const pages = Math.ceil(end / 65_536);
const memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
new Uint8Array(memory.buffer).set(bytes, begin);

const { instantiate, count } = loadTasks(new URL('./tasks.js', import.meta.url));
const pool = new ThreadPool({ threads, init: instantiate.with(module, memory, stacks) });
await pool.submitBlocks(begin, end, count.with(totals));
await pool.close();

const counts = new Uint32Array(memory.buffer, totals, 256).filter((n) => n > 0);
const bits = counts.reduce((sum, n) => sum + (n / bytes.length) * Math.log2(bytes.length / n), 0);
console.log(`${bytes.length} bytes, ${counts.length} distinct, ${bits.toFixed(3)} bits a byte`);
