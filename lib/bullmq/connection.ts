// The `connection` option: a client of the user's, or the options for one.

import { type ConnectionOptions, createNodeRedisClient } from 'bullmq';
import { checkObject } from '../util/checks.js';
import { invalid } from '../util/errors.js';
import { ignore } from './waiting.js';

type Given = Record<string, unknown>;

const adapters = new WeakMap<object, ConnectionOptions>();

/**
 * Left to itself, BullMQ wraps a node-redis client anew for each of its objects. Each wrapper
 * listens to the client for ever, and once its object has closed it throws the client's errors.
 */
function adapt(client: Given): ConnectionOptions {
  let adapter = adapters.get(client);
  if (!adapter) {
    const made = createNodeRedisClient(client);
    made.on('error', ignore);
    adapter = made;
    adapters.set(client, adapter);
  }
  return adapter;
}

/** BullMQ gives options to ioredis, which would ignore node-redis's and connect somewhere else. */
function fromNodeRedis({ socket = {}, database }: Given): Given {
  const { host, port, path, tls, ...rest } = Object(socket) as Given;
  const options = { host, port, path, tls: tls ? rest : undefined, db: database };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

/** BullMQ finds a client's faults only once it has opened a second connection, which then leaks. */
export function readConnection(given: unknown): ConnectionOptions {
  const connection = checkObject('connection', given) as Given;
  if (typeof connection.duplicate !== 'function') {
    // BullMQ's own back-off grows to 20 s, which would outlast offlineTimeout and the locks.
    const retryStrategy = (tries: number) => Math.min(100 * tries, 1000);
    const options = { ...fromNodeRedis(connection), ...connection };
    return { retryStrategy, ...options, maxRetriesPerRequest: null };
  }
  const { maxRetriesPerRequest, keyPrefix } = Object(connection.options);
  if (maxRetriesPerRequest)
    throw invalid("the client's maxRetriesPerRequest", 'null', maxRetriesPerRequest);
  if (keyPrefix)
    throw invalid("the client's keyPrefix", 'absent; use the prefix option', keyPrefix);
  return 'isOpen' in connection ? adapt(connection) : (connection as ConnectionOptions);
}
