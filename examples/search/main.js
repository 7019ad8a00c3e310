// node examples/search/main.js [titles.csv]
// A search service. Actors hold the index, a shard each, and report their progress as they load it.
// Queries are parsed in processes, where a crash of the parser costs one request.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { callback, loadTasks, ThreadPool } from 'bobbin';

/** @type {import('bobbin').Tasks<typeof import('./tasks.js')>} */
const tasks = loadTasks(new URL('./tasks.js', import.meta.url));
const indexPool = new ThreadPool({ name: 'index' });
const parserPool = new ThreadPool({ name: 'parser', threads: 1, runtime: 'process' });
const shards = Array.from({ length: indexPool.threadCount }, () => indexPool.actor(tasks.Shard));

/** Writes a catalogue of 200,000 yarns. @param {string} file */
function writeSample(file) {
  const colours = ['blue', 'red', 'green', 'ochre', 'undyed'];
  const fibres = ['wool', 'silk', 'linen', 'cotton', 'alpaca', 'hemp', 'mohair'];
  const row = (/** @type {unknown} */ _, /** @type {number} */ i) =>
    `${i},"${colours[i % 5]} ${fibres[i % 7]}, lot ${i % 1009}"\n`;
  writeFileSync(file, `id,title\n${Array.from({ length: 200_000 }, row).join('')}`);
}

/** Returns how many rows there are. @param {string} file */
async function load(file) {
  const shares = shards.map(() => 0);
  const draw = () => {
    const share = shares.reduce((a, b) => a + b) / shares.length;
    process.stderr.write(`\r[${'#'.repeat(30 * share).padEnd(30)}] ${Math.floor(100 * share)}%`);
  };
  const counts = shards.map((shard, i) => {
    const progress = callback((/** @type {number} */ share) => {
      shares[i] = Math.min(share, 1);
      draw();
    });
    return shard.load(file, i, shards.length, progress);
  });
  const rows = (await Promise.all(counts)).reduce((a, b) => a + b);
  process.stderr.write('\n');
  return rows;
}

/** @param {string} query */
async function search(query) {
  const { words, limit } = await parserPool.submitTask(tasks.parseQuery.with(query), {
    timeout: 5000,
  });
  const hits = await Promise.all(shards.map((shard) => shard.search(words, limit)));
  return hits
    .flat()
    .sort((a, b) => a.id.localeCompare(b.id, 'en', { numeric: true }))
    .slice(0, limit);
}

const folder = mkdtempSync(join(tmpdir(), 'search-'));
const file = process.argv[2] ?? join(folder, 'yarns.csv');
if (!process.argv[2]) writeSample(file);
const rows = await load(file).finally(() => rmSync(folder, { recursive: true }));

const server = createServer(async (request, response) => {
  const query = new URLSearchParams(request.url?.split('?')[1]).get('q') ?? '';
  const [status, body] = await search(query).then(
    (hits) => [200, hits],
    (error) => [
      500,
      { error: error.signal ? `The parser crashed with ${error.signal}` : error.message },
    ],
  );
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
});
server.listen(Number(process.env.PORT ?? 0), '127.0.0.1', () => {
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
  console.log(
    `${rows} rows. Try http://127.0.0.1:${port}/?q=blue+wool+limit:3 and then the same without the 3`,
  );
});
