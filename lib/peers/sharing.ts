// pool.share() and ThreadPool.from(): how a Worker of the user's finds a pool, and gets its port.
import type { MessagePort } from 'node:worker_threads';
import { invalid } from '../errors.js';
import type { Engine } from '../pool/engine.js';
import { isShared } from '../views.js';
import { workerThreads } from '../worker-threads.js';
import { Borrowed } from './borrowed.js';
import { Cell, type PoolToken } from './messages.js';

/** The pools of this thread that have a token, by its key. */
const engines = new Map<number, Engine>();

function greet(message: unknown, thread: number): void {
  const { bobbin, port } = Object(message) as { bobbin?: number; port?: MessagePort };
  if (typeof bobbin !== 'number' || !(port instanceof workerThreads().MessagePort)) return;
  const link = engines.get(bobbin)?.threads.link;
  if (link?.connect) link.connect(thread, port);
  else if (process.listenerCount('workerMessage') === 1) port.close(); // or it is another copy's
}

export function tokenOf(engine: Engine): PoolToken {
  const { token } = engine.threads.openLink();
  if (!process.listeners('workerMessage' as never).includes(greet as never))
    process.on('workerMessage', greet);
  if (engines.get(token.bobbin) === engine) return token;
  engines.set(token.bobbin, engine);
  engine.follow({
    closed() {
      if (engines.get(token.bobbin) === engine) engines.delete(token.bobbin);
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

/** The engine that this thread already has for the token. */
export function engineFor(token: PoolToken): Engine | undefined {
  return engines.get(token.bobbin);
}

/**
 * A token cannot hold a port, or users would have to list it for transfer. So the port goes to the
 * owner by itself, and what is posted meanwhile waits in it.
 */
export function introduce(engine: Engine, token: PoolToken): Borrowed {
  const { MessageChannel, postMessageToThread } = workerThreads();
  const { port1, port2 } = new MessageChannel();
  const borrowed = new Borrowed(engine, token, port1);
  postMessageToThread(token.owner, { bobbin: token.bobbin, port: port2 }, [port2]).catch(() =>
    borrowed.link.hangUp(),
  );
  return borrowed;
}
