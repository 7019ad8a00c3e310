import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { collectDefaultMetrics, Registry } from 'prom-client';
import { expect, onTestFinished, test } from 'vitest';
import { makeServer } from '../../examples/server/server.js';
import { metricsOf } from '../../examples/server/telemetry.js';
import { isolate } from '../support/kinds.js';
import { makeGate, makePool, range, until } from '../support/tools.js';

const [THREADS, BOUND] = [2, 6];
const BODY = 'to be or not to be';

async function start() {
  const { server, pool } = makeServer({ threads: THREADS, maxQueued: BOUND });
  onTestFinished(() => {
    server.close().closeAllConnections();
    return pool.close({ drain: false });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const seen = { requests: 0 };
  server.on('request', () => seen.requests++);

  /** Sends the headers of a post. Its body is for the caller to send. */
  function begin(more) {
    const headers = { 'content-length': BODY.length, connection: 'keep-alive', ...more };
    const sent = request(url, { method: 'POST', agent: false, headers });
    sent.answer = once(sent, 'response').then(async ([response]) => ({
      status: response.statusCode,
      body: await text(response),
    }));
    sent.answer.catch(() => {});
    sent.on('error', () => {}).flushHeaders();
    return sent;
  }

  async function holdThreads() {
    const gate = makeGate();
    for (let i = 0; i < THREADS; i++) pool.detachTask(isolate.hold(gate));
    await gate.reachedBy(THREADS);
    return gate;
  }

  const post = (headers) => begin(headers).end(BODY).answer;
  return { url, pool, seen, begin, post, holdThreads };
}

const served = { status: 200, body: expect.stringContaining('"distinct":4') };
const refused = { status: 503, body: 'Too busy\n' };

test('under ten times what it can hold, the server refuses the excess and recovers', async () => {
  const { pool, seen, begin, post, holdThreads } = await start();
  const gate = await holdThreads();
  const answers = [];
  // Every one of them finds room when its headers arrive.
  const posts = range(0, 10 * (THREADS + BOUND)).map(() => begin());
  await until(() => seen.requests === posts.length);
  const all = posts.map(async (each) => answers.push(await each.end(BODY).answer));
  const excess = posts.length - BOUND;
  await until(() => answers.length + pool.tasksQueued === posts.length);
  expect(pool.stats()).toMatchObject({ queued: BOUND, refused: excess });
  gate.open();
  await Promise.all(all);
  expect(answers).toEqual([...Array(excess).fill(refused), ...Array(BOUND).fill(served)]);
  expect(await post()).toEqual(served);
  expect(pool.stats()).toMatchObject({ queued: 0, peakQueued: BOUND });
});

test('a full server refuses without waiting for the body, and still gives metrics', async () => {
  const { url, pool, begin, post, holdThreads } = await start();
  await post();
  await holdThreads();
  for (let i = 0; i < BOUND; i++) begin().end(BODY);
  await until(() => pool.tasksQueued === BOUND);
  expect(await begin().answer).toEqual(refused);
  for (const _scrape of [1, 2]) {
    const response = await fetch(`${url}/metrics`);
    expect(response.headers.get('content-type')).toMatch('text/plain; version=0.0.4');
    expect((await response.text()).split('\n')).toEqual(
      expect.arrayContaining([
        `pool_tasks{state="queued"} ${BOUND}`,
        `pool_tasks{state="running"} ${THREADS}`,
        'pool_task_outcomes_total{outcome="completed"} 1',
        expect.stringMatching(/^pool_busy_seconds_total{thread="1"} [\d.]*[1-9]/),
        expect.stringMatching(/^pool_wait_seconds{percentile="99"} [\d.]*[1-9]/),
      ]),
    );
  }
});

test.each([Registry.PROMETHEUS_CONTENT_TYPE, Registry.OPENMETRICS_CONTENT_TYPE])(
  "each metric has a name of its own beside prom-client's defaults, as %s",
  async (contentType) => {
    const registry = metricsOf(makePool(1));
    registry.setContentType(contentType);
    collectDefaultMetrics({ register: registry });
    const names = (await registry.metrics()).match(/(?<=^# TYPE )\S+/gm);
    expect(names).toEqual(expect.arrayContaining(['pool_tasks', 'nodejs_version_info']));
    expect(names).toEqual([...new Set(names)]);
  },
);

test('a client that goes away, while sending or while queued, leaves no work behind', async () => {
  const { pool, seen, begin, post, holdThreads } = await start();
  const gate = await holdThreads();
  const clients = [begin(), begin().end(BODY)];
  await until(() => seen.requests === 2 && pool.tasksQueued === 1);
  for (const client of clients) client.destroy();
  await until(() => pool.tasksQueued === 0);
  gate.open();
  expect(await post()).toEqual(served);
  await pool.wait();
  expect(pool.stats()).toMatchObject({ cancelled: 1, completed: THREADS + 1, failed: 0 });
});

test('each request takes its own trace id to the isolate, and a malformed one is ignored', async () => {
  const { post } = await start();
  const parent = (id) => `00-${id}-00f067aa0ba902b7-01`;
  const ids = ['a1', 'b2', 'c3'].map((pair) => pair.repeat(16));
  const headers = [...ids.map(parent), parent('0'.repeat(32)), 'nonsense'];
  const answers = await Promise.all([
    ...headers.map((traceparent) => post({ traceparent })),
    post(),
  ]);
  expect(answers.map(({ body }) => JSON.parse(body).traceId)).toEqual([...ids, ...Array(3)]);
});
