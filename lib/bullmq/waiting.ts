import { clearInterval, setInterval } from 'node:timers';
import { createRedisBackendFactory, type Queue, type QueueBase, RedisConnection } from 'bullmq';
import { BobbinError } from '../util/errors.js';

/** Time is counted in ticks, so a spell in which this thread was busy is not held against Redis. */
const TICKS = 10;

/**
 * While Redis is down, BullMQ's own `reconnect` goes on after `close`, and opens the connection
 * again. That would keep the process alive for ever.
 */
class Connection extends RedisConnection {
  override async reconnect(): Promise<void> {
    const client = await this.client;
    if (this.closing) return;
    if (client.status === 'end') await client.connect();
    else await RedisConnection.waitUntilReady(client).catch(ignore);
  }
}

/** A BullMQ backend that can be closed while Redis is down, for objects that block on Redis. */
export const closable = createRedisBackendFactory({ Connection });

export function unreachable(why: string, cause?: unknown): BobbinError {
  return new BobbinError(
    'ERR_BOBBIN_TIMEOUT',
    `Cannot reach Redis: ${why}`,
    cause ? { cause } : {},
  );
}

/** The answer, unless it takes longer than `ms`. */
export function inTime<T>(ms: number, answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    let ticks = 0;
    const timer = setInterval(() => {
      if (++ticks < TICKS) return;
      clearInterval(timer);
      reject(unreachable(`it has not answered for ${ms} ms`));
    }, ms / TICKS);
    answer.finally(() => clearInterval(timer)).then(resolve, reject);
  });
}

/** Waits for a first connection, unless the next attempt at one fails. */
export function firstContact(queue: QueueBase, ms: number): Promise<void> {
  const backend = queue.getBackend();
  let fail!: (error: Error) => void;
  const contact = new Promise<void>((resolve, reject) => {
    // An AggregateError, from a name with several addresses, has a code and no message.
    fail = (error) => reject(unreachable(wordsOf(error), error));
    backend.waitUntilReady().then(resolve, fail);
  });
  backend.on('error', fail);
  return inTime(ms, contact).finally(() => backend.removeListener('error', fail));
}

/** Resolves while the queue is connected. What is sent at other times is kept, and sent later. */
export async function connected(queue: Queue): Promise<void> {
  await RedisConnection.waitUntilReady(await queue.getBackend().connection.client);
}

/** Tells a command that Redis has refused from one that was lost with the connection. */
export async function isConnected(queue: Queue): Promise<boolean> {
  return (await queue.getBackend().connection.client).status === 'ready';
}

/** Whether Redis lists a server of the queue, or undefined if it does not list its clients. */
export async function listsServer(queue: Queue): Promise<boolean | undefined> {
  const { options } = await queue.getBackend().connection.client;
  const own = Number(options.db ?? options.database ?? 0); // ioredis's name, and node-redis's
  const servers = await queue.getWorkers().catch(ignore);
  // Where the command is unknown, BullMQ makes up an entry, which has no database.
  if (!servers || servers.some(({ db }) => db === undefined)) return undefined;
  return servers.some(({ db }) => Number(db) === own);
}

/** Adds an event to a queue's own stream, whose length is for the queue's owner to limit. */
export function publish(queue: QueueBase, event: string): Promise<string> {
  return queue.getBackend().publishEvent({ event }, 2 ** 31);
}

/** Closes at once, where `close` would first wait for a Redis that may be down. */
export async function hangUp(queue: QueueBase | undefined): Promise<void> {
  const closed = queue?.getBackend().close(true);
  queue?.close().catch(ignore);
  await closed;
}

export function ignore(): void {}

/** A connection that was refused at several addresses has a code, and no message. */
export function wordsOf(error: Error): string {
  return error.message || `${Reflect.get(error, 'code')}`;
}
