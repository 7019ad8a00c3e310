// What a pool's own isolates run. Their start waits for all that this file imports, so that is only
// what serving needs. The rest loads if a task imports Bobbin.
import type { EventEmitter } from 'node:events';
import { setImmediate } from 'node:timers';
import { packThrown } from './codec/packet.js';
import { serve } from './isolates/serve.js';
import { Borrowed } from './peers/borrowed.js';
import type { Setup } from './peers/messages.js';
import { redirectOutput } from './peers/output.js';
import { tokenOf } from './peers/sharing.js';
import type { Spoke } from './peers/spoke.js';
import { Engine } from './pool/engine.js';
import { faces } from './pool/faces.js';
import { workerThreads } from './worker-threads.js';
import './sync/channel.js'; // so that these can arrive
import './thread-local.js';

/** The owner's exit event says why too, but an owner that is blocked hears only this. */
function reportDeath(link: Spoke): void {
  let uncaught: { error: unknown } | undefined;
  process.on('uncaughtExceptionMonitor', (error) => {
    uncaught = { error };
    setImmediate(() => {
      uncaught = undefined; // somebody has handled it
    });
  });
  process.on('exit', (code) => {
    const cause = uncaught ? uncaught.error : new Error(`It exited with code ${code}`);
    link.post({ type: 'dying', cause: packThrown(cause) });
  });
}

export function runIsolate(): void {
  const { token, port, slot, briefing } = workerThreads().workerData as Setup;
  let pool: EventEmitter | undefined;
  const face = () => {
    pool ??= faces.make?.(engine);
    return pool;
  };
  const engine: Engine = new Engine(face, token.bobbin, (made) => new Borrowed(made, token, port));
  const { link } = engine.threads as Borrowed;
  tokenOf(engine);
  engine.forwardError = (error) => {
    if (pool?.listenerCount('error')) return false;
    link.post({ type: 'error', error: packThrown(error) });
    return true;
  };
  link.keepAlive(true);
  link.post({ type: 'booted' });
  redirectOutput((message) => link.post(message));
  reportDeath(link);
  serve(engine, link, briefing, slot);
}
