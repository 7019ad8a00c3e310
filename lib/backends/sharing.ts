// pool.share() and ThreadPool.from(): how a Worker of the user's finds a pool, and gets its port.

import type { MessagePort, Worker } from 'node:worker_threads';
import type { PoolHandle } from '../runtime/pool-handle.js';
import type { PoolToken } from '../runtime/token.js';
import { invalid } from '../util/errors.js';
import { TERMINATES_LAZILY, THREAD_MESSAGES_HAVE_WEB_PORTS } from '../util/host.js';
import { realProcess } from '../util/realm.js';
import { isShared } from '../util/views.js';
import { whenDropped } from '../util/when-dropped.js';
import { workerThreads } from '../util/worker-threads.js';
import { Cell, openChannel } from '../workers/messages.js';
import type { OwnerPort } from '../workers/owner-port.js';
import { AttachedBackend } from './attached.js';

/** The pools of this thread that have a token, by its key. */
const pools = new Map<number, PoolHandle>();

/**
 * Where `terminate()` does not interrupt: the Workers that this thread has started since it made a
 * token, by id. One's port may arrive after its exit event, so it stays listed until it is collected.
 */
const workers = new Map<number, { exited: boolean; readonly onExit: Set<() => void> }>();

function onWorker(worker: Worker): void {
  const entry = { exited: false, onExit: new Set<() => void>() };
  const { threadId } = worker;
  workers.set(threadId, entry);
  whenDropped(worker, () => workers.delete(threadId));
  worker.once('exit', () => {
    entry.exited = true;
    for (const exited of entry.onExit) exited();
  });
}

function connect(owner: OwnerPort, thread: number, port: MessagePort): void {
  const peer = owner.connect(thread, port);
  const entry = workers.get(thread);
  if (!entry) return;
  const exited = () => owner.supervisor.onWorkerExit(thread, peer);
  entry.onExit.add(exited);
  port.once('close', () => entry.onExit.delete(exited));
  if (entry.exited) exited();
}

/** A port gets Node's methods by passing through another. */
function asNodePort(port: MessagePort): MessagePort {
  if (!THREAD_MESSAGES_HAVE_WEB_PORTS) return port;
  const { MessageChannel, receiveMessageOnPort } = workerThreads();
  const { port1, port2 } = new MessageChannel();
  port1.postMessage(port, [port]);
  const received = receiveMessageOnPort(port2)?.message;
  port1.close();
  return received;
}

function onWorkerMessage(message: unknown, thread: number): void {
  const { bobbin, port } = Object(message) as { bobbin?: number; port?: MessagePort };
  if (typeof bobbin !== 'number' || !(port instanceof workerThreads().MessagePort)) return;
  const transport = pools.get(bobbin)?.backend.transport;
  if (transport?.connect) connect(transport as OwnerPort, thread, asNodePort(port));
  else if (realProcess.listenerCount('workerMessage') === 1) port.close(); // or it is another copy's
}

export function tokenOf(pool: PoolHandle): PoolToken {
  const { token } = pool.backend.openTransport();
  if (!realProcess.listeners('workerMessage' as never).includes(onWorkerMessage as never)) {
    realProcess.on('workerMessage', onWorkerMessage);
    if (TERMINATES_LAZILY) realProcess.on('worker', onWorker);
  }
  if (pools.get(token.bobbin) === pool) return token;
  pools.set(token.bobbin, pool);
  pool.observe({
    closed() {
      if (pools.get(token.bobbin) === pool) pools.delete(token.bobbin);
    },
  });
  return token;
}

export function checkToken(token: unknown): PoolToken {
  const { bobbin, owner, cells } = Object(token) as Partial<PoolToken>;
  const hasCells =
    cells instanceof Int32Array && cells.length === Cell.count && isShared(cells.buffer);
  if (Number.isSafeInteger(bobbin) && Number.isSafeInteger(owner) && hasCells)
    return { bobbin, owner, cells } as PoolToken;
  throw invalid('token', 'what pool.share() returned', token);
}

/** The handle that this thread already has for the token. */
export function handleFor(token: PoolToken): PoolHandle | undefined {
  return pools.get(token.bobbin);
}

/**
 * A token cannot hold a port, or users would have to list it for transfer. So the port goes to the
 * owner by itself, and what is posted meanwhile waits in it.
 */
export function attachTo(pool: PoolHandle, token: PoolToken): AttachedBackend {
  const { postMessageToThread } = workerThreads();
  const { port1, port2 } = openChannel();
  const backend = new AttachedBackend(pool, token, port1);
  postMessageToThread(token.owner, { bobbin: token.bobbin, port: port2 }, [port2]).catch(() =>
    backend.transport.close(),
  );
  return backend;
}
