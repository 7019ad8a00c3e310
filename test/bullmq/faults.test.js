import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { loadTasks } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { cleanExit, inProcess } from '../support/processes.js';
import { forkServer, jobCount, makeRemote, makeServer, setUp } from '../support/queues.js';
import { hasRedis, makeRedis, silentServer } from '../support/redis.js';
import { cells, error, makePool, until } from '../support/tools.js';
import { untilAsync } from '../support/waits.js';

const js = loadTasks(new URL('../fixtures/queue-tasks.js', import.meta.url));
const tasks = { squares: js.squares, echo: js.echo };
const options = { blocks: 40 };
const locally = () =>
  makePool({ threads: 1, expose: { permit() {} } }).submitBlocks(0, 1000, js.squares, options);

/** Two server processes, each in the middle of a job. */
async function twoBusyServers(serverOptions) {
  const setting = await setUp(tasks);
  const servers = await Promise.all(
    [0, 1].map(() => forkServer(setting.connection, serverOptions)),
  );
  const whole = setting.remote.submitBlocks(0, 1000, js.squares, options);
  await Promise.all(servers.map((server) => once(server, 'message')));
  return { ...setting, servers, whole };
}

describe.skipIf(!hasRedis)('two server processes give the result of a local pool', () => {
  test('and each does a share', async () => {
    const { servers, whole } = await twoBusyServers();
    for (const server of servers) server.send('go');
    expect(await whole).toEqual(await locally());
    for (const server of servers) server.disconnect();
    expect(await Promise.all(servers.map((server) => once(server, 'exit')))).toEqual([
      [0, null],
      [0, null],
    ]);
  });

  test('when one is killed in the middle of a job', async () => {
    const { servers, whole } = await twoBusyServers({ lockDuration: 4000, stalledInterval: 200 });
    servers[0].kill('SIGKILL');
    servers[1].send('go');
    expect(await whole).toEqual(await locally());
  });

  test('when Redis is killed and restarted in the middle of the run', async () => {
    const { redis, remote, servers, whole } = await twoBusyServers({
      lockDuration: 4000,
      stalledInterval: 200,
    });
    await redis.kill();
    for (const server of servers) server.send('go');
    const meanwhile = remote.submitBlocks(0, 1000, js.squares, options);
    await redis.start();
    expect(await Promise.all([whole, meanwhile])).toEqual([await locally(), await locally()]);
  });
});

describe.skipIf(!hasRedis)('a Redis that is out of reach', () => {
  test('is an error at both ends, which work once it has come', async () => {
    const redis = await makeRedis();
    const { connection } = redis;
    const remote = makeRemote({ connection, tasks });
    const server = makeServer({ connection, tasks }).on('error', () => {});
    const refused = error('TIMEOUT', 'Cannot reach Redis: .*ECONNREFUSED');
    await expect(remote.submitTask(js.echo.with(1))).rejects.toEqual(refused);
    await expect(server.ready).rejects.toEqual(refused);
    await redis.start();
    // An attempt that began before Redis did may yet fail.
    await remote.submitTask(js.echo.with(2)).catch(() => {});
    expect(await remote.submitTask(js.echo.with(3))).toBe(3);
  });

  test('fails the jobs that are out once offlineTimeout has passed, and then drops them', async () => {
    const { redis, remote, queue } = await setUp(tasks, { offlineTimeout: 3000 });
    const stored = remote.submitTask(js.echo);
    await untilAsync(async () => (await jobCount(queue)) > 0);
    await redis.kill();
    const outcomes = await Promise.allSettled([stored, remote.submitTask(js.echo)]);
    const silence = error('TIMEOUT', 'not answered for 3000 ms');
    expect(outcomes.map(({ reason }) => reason)).toEqual([silence, silence]);
    await redis.start();
    await untilAsync(async () => (await jobCount(queue)) === 0);
  });

  test.each(['has never come', 'has gone'])(
    'and %s lets the process end after close',
    async (how) => {
      const redis = await makeRedis();
      if (how === 'has gone') await redis.start();
      const main = async ({ ThreadPool, kernel, require }, connection, pid) => {
        const { RemotePool, serveQueue } = require('bobbin/bullmq');
        const options = { connection, tasks: { span: kernel.span() } };
        const server = serveQueue('work', { ...options, pool: new ThreadPool(1) }).on(
          'error',
          () => {},
        );
        // Long enough for BullMQ to begin to replace its connections.
        const remote = new RemotePool('work', { ...options, offlineTimeout: 3000 });
        if (pid) {
          await remote.submitTask(kernel.span());
          process.kill(pid, 'SIGKILL');
        }
        console.log(await remote.submitTask(kernel.span()).catch(({ code }) => code));
        await Promise.all([server.close(), remote.close()]);
      };
      expect(await inProcess(main, redis.connection, redis.pid)).toEqual(
        cleanExit('ERR_BOBBIN_TIMEOUT\n'),
      );
    },
  );

  test('may be one that never answers', async () => {
    const { connection } = await silentServer();
    const remote = makeRemote({ connection, tasks, offlineTimeout: 50 });
    await expect(remote.submitTask(js.echo)).rejects.toEqual(error('TIMEOUT', 'not answered'));
  });
});

describe.skipIf(!hasRedis)('a RemotePool', () => {
  test('sends a batch again if its connection drops in the middle of the answers', async () => {
    const { connection, serve } = await setUp(tasks);
    let cut = false;
    const relay = createServer((near) => {
      const far = connect(connection);
      for (const [one, other] of [
        [near, far],
        [far, near],
      ])
        one.on('error', () => {}).on('close', () => other.destroy());
      near.pipe(far);
      far.on('data', (bytes) => {
        const firstId = cut ? -1 : bytes.indexOf('-0\r\n$');
        if (firstId < 0) return near.write(bytes);
        cut = true;
        far.pause();
        return near.end(bytes.subarray(0, firstId + 4));
      });
    }).listen(0, connection.host);
    await once(relay, 'listening');
    onTestFinished(() => relay.close());
    const remote = makeRemote({ connection: { ...connection, port: relay.address().port }, tasks });
    const whole = remote.submitSequence(0, 5, js.echo);
    await until(() => cut);
    serve();
    expect(await whole).toEqual([0, 1, 2, 3, 4]);
  });

  test('outlasts a spell in which Redis refuses its commands', async () => {
    const { remote, queue, serve } = await setUp(tasks);
    const future = remote.submitTask(js.echo.with(1));
    await untilAsync(async () => (await jobCount(queue)) > 0);
    const client = await queue.getBackend().connection.client;
    await client.call('ACL', 'SETUSER', 'default', '-exists');
    await untilAsync(async () => (await client.call('ACL', 'LOG')).length > 0);
    await client.call('ACL', 'SETUSER', 'default', '+exists');
    serve();
    expect(await future).toBe(1);
  });

  test('stops a cancelled job whose lock has lapsed', async () => {
    const marks = cells(2);
    const spin = js.spin.with(marks);
    const { remote, queue, serve } = await setUp({ spin });
    serve();
    const future = remote.submitTask(spin);
    await Promise.all([future.started, until(() => marks[0] === 1)]);
    const [{ id }] = await queue.getActive();
    await (await queue.getBackend().connection.client).del(queue.toKey(`${id}:lock`));
    future.cancel();
    await expect(future).rejects.toEqual(error('CANCELLED'));
    await until(() => marks[1] === 1);
  });

  test('fails a job that somebody has removed', async () => {
    const { remote, queue } = await setUp(tasks);
    const future = remote.submitTask(js.echo);
    await untilAsync(async () => (await jobCount(queue)) > 0);
    await queue.drain();
    await expect(future).rejects.toEqual(error('THREAD_LOST', 'gone from Redis'));
  });
});
