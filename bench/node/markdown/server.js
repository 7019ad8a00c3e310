// Usage: <pool>. Answers Markdown with HTML on loopback, and sends its parent the port.
import { createServer } from 'node:http';
import { openPool, threadsUp } from '../pools.js';

const pool = await openPool(process.argv[2], true, import.meta.dirname);
await threadsUp(pool);

const server = createServer((request, response) => {
  let text = '';
  request.setEncoding('utf8').on('data', (more) => {
    text += more;
  });
  request.on('end', async () => response.end(await pool.run('render', text)));
});
server.keepAliveTimeout = 0;
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
