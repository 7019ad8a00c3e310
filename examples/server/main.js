// A server that analyses texts on a pool, so its event loop stays free.
//
//   node examples/server/main.js 3000
//   curl --data-binary @README.md localhost:3000
//   curl localhost:3000/metrics
import { makeServer } from './server.js';

const { server } = makeServer();

server.listen(Number(process.argv[2] ?? 3000), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
