// The load on a server, in a process of its own. It writes HTTP itself, to take little CPU from it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate } from 'node:timers/promises';

const CONNECTIONS = 256;
/** Timers are too coarse. An answer that arrives during a nap is timed at its end. */
const LONGEST_NAP = 0.05;
const nap = new Int32Array(new SharedArrayBuffer(4));

const [{ port, exchanges }] = await once(process, 'message');
const requests = exchanges.map(({ request }) => Buffer.from(request));
const idle = [];
const backlog = [];

function dispatch() {
  while (idle.length > 0 && backlog.length > 0) {
    const socket = idle.shift();
    socket.call = backlog.shift();
    socket.write(requests[socket.call.which]);
  }
}

let sent = 0;

/** @param {(refused: boolean) => void} answered */
function send(answered) {
  backlog.push({ which: sent++ % requests.length, answered });
  dispatch();
}

async function open() {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1');
  let text = '';
  socket.on('data', (more) => {
    text += more;
    const start = text.indexOf('\r\n\r\n') + 4;
    const length = /content-length: (\d+)/i.exec(text)?.[1];
    if (start < 4 || !(length ? text.length - start >= length : text.endsWith('0\r\n\r\n'))) return;
    const { which, answered } = socket.call;
    const refused = text.startsWith('HTTP/1.1 503');
    if (!refused) assert.equal(text.slice(start), exchanges[which].answer);
    text = '';
    idle.push(socket);
    answered(refused);
    dispatch();
  });
  await once(socket, 'connect');
  idle.push(socket);
}

/** Keeps `clients` requests under way, and gives how many are served a second. */
async function closedLoop({ clients, ms }) {
  const start = performance.now();
  let served = 0;
  async function client() {
    while (performance.now() - start < ms) {
      assert.equal(await new Promise(send), false);
      served++;
    }
  }
  await Promise.all(Array.from({ length: clients }, client));
  return (1000 * served) / (performance.now() - start);
}

/**
 * Sends `rate` requests a second, at random moments that are the same in every run, whether or not
 * they are answered. Each is timed from when it was due, so a stall counts against all that it delays.
 */
async function openLoop({ rate, ms }) {
  const times = { served: [], refused: [] };
  const end = performance.now() + ms;
  let [random, pending, next] = [1, 0, performance.now()];
  while (next < end || pending > 0) {
    for (const now = performance.now(); next <= now && next < end; pending++) {
      const due = next;
      send((refused) => {
        times[refused ? 'refused' : 'served'].push(performance.now() - due);
        pending--;
      });
      random = (random * 48271) % 0x7fffffff;
      next -= (1000 / rate) * Math.log(random / 0x7fffffff);
    }
    Atomics.wait(
      nap,
      0,
      0,
      next < end ? Math.min(next - performance.now(), LONGEST_NAP) : LONGEST_NAP,
    );
    await setImmediate();
  }
  return times;
}

await Promise.all(Array.from({ length: CONNECTIONS }, open));
process.on('message', async (load) =>
  process.send(await (load.rate ? openLoop : closedLoop)(load)),
);
process.on('disconnect', () => process.exit());
process.send('ready');
