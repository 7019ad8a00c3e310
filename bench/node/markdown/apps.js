// The rows of whole applications. Each function takes a pool's name and gives a round, in
// nanoseconds. This process holds the documents and the right answers, and every round starts the
// application anew in another.
import assert from 'node:assert/strict';
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { p99Nanos, startLoad } from '../load.js';
import { makeDocuments } from './documents.js';
import { render } from './tasks.js';

const LOAD_MS = 700;
const documents = makeDocuments(200).map((text) => ({ text, html: render(text) }));

/** From the spawn of the command to its exit. @param {string} name */
export const cli = (name) => () => {
  const folder = mkdtempSync(join(tmpdir(), 'bobbin-bench-'));
  try {
    for (const [i, { text }] of documents.entries()) writeFileSync(join(folder, `${i}.md`), text);
    const args = [join(import.meta.dirname, 'cli.js'), name, folder];
    const start = performance.now();
    execFileSync(process.execPath, args, {
      stdio: ['ignore', 'ignore', 'inherit'],
      timeout: 60_000,
    });
    const nanos = (performance.now() - start) * 1e6;
    for (const [i, { html }] of documents.entries())
      assert.equal(readFileSync(join(folder, `${i}.html`), 'utf8'), html);
    return nanos;
  } finally {
    rmSync(folder, { recursive: true });
  }
};

const exchanges = documents.map(({ text, html }) => ({
  request: `POST / HTTP/1.1\r\nhost: bench\r\ncontent-length: ${Buffer.byteLength(text)}\r\n\r\n${text}`,
  answer: Buffer.from(html).toString('latin1'),
}));

/** Starts a server, and puts one load on it. @param {string} name @param {object} shape of the load */
async function loadNewServer(name, shape) {
  const server = fork(join(import.meta.dirname, 'server.js'), [name]);
  const endedEarly = () => assert.fail('The server ended early');
  server.on('exit', endedEarly);
  const [port] = await once(server, 'message');
  const { load, stop } = await startLoad(port, exchanges);
  const outcome = await load({ ...shape, ms: LOAD_MS });
  await stop();
  server.off('exit', endedEarly).disconnect();
  await once(server, 'exit');
  return outcome;
}

/** The time for each request, with 16 under way. @param {string} name */
export const throughput = (name) => async () => 1e9 / (await loadNewServer(name, { clients: 16 }));

/** The p99, at the rate that every pool is offered. @param {string} name */
export function latency(name) {
  const rate = Number(process.env.BENCH_RATE);
  assert.ok(rate > 0, 'BENCH_RATE gives the requests a second');
  return async () => p99Nanos((await loadNewServer(name, { rate })).served);
}
