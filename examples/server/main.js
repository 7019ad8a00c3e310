// A server that analyses texts on a pool, so its event loop stays free.
//
//   node examples/server/main.js 3000
//   curl --data-binary @README.md localhost:3000
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { loadTasks, move, Priority, ThreadPool } from 'bobbin';

const LONGEST_BODY = 1 << 24;

const pool = new ThreadPool();
/** @type {import('bobbin').Tasks<typeof import('./tasks.js')>} */
const tasks = loadTasks(new URL('./tasks.js', import.meta.url));

const server = createServer(async (request, response) => {
  if (!(Number(request.headers['content-length']) <= LONGEST_BODY)) {
    response.writeHead(400).end(`Post a text of up to ${LONGEST_BODY} bytes\n`);
    return;
  }
  try {
    const body = await buffer(request);
    // Short texts overtake long ones.
    const priority = body.length < 10_000 ? Priority.high : Priority.normal;
    const report = await pool.submitTask(tasks.analyse.with(move(body)), { priority });
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(report));
  } catch (error) {
    response.writeHead(500).end(`${error.message}\n`);
  }
});

server.listen(Number(process.argv[2] ?? 3000), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
