// In an isolate: sends what its tasks print, and post to `parentPort`, through Bobbin's own port.
// There it comes before their results, and reaches an owner that is blocked or is exiting.
import type { Writable } from 'node:stream';
import type { Transferable } from 'node:worker_threads';
import { workerThreads } from '../util/worker-threads.js';
import type { Terminals, ToOwner } from './messages.js';
import type { WorkerPort } from './worker-port.js';

/** Lets `console`, and libraries that look for a terminal, print as on the main thread. */
function actAsTerminal(
  writable: Writable,
  { columns, rows, colorDepth }: NonNullable<Terminals['stdout']>,
): void {
  const terminal = process.getBuiltinModule('node:tty').WriteStream.prototype;
  const { clearLine, clearScreenDown, cursorTo, moveCursor, getWindowSize } = terminal;
  Object.assign(writable, {
    ...{ isTTY: true, columns, rows },
    ...{ clearLine, clearScreenDown, cursorTo, moveCursor, getWindowSize },
    getColorDepth: (env?: object) => (env ? terminal.getColorDepth(env) : colorDepth),
    hasColors: (count?: unknown) => (typeof count === 'number' ? count : 16) <= 2 ** colorDepth,
  });
}

/**
 * A Worker's own streams hold each write back until the parent has taken the last, and so lose
 * whatever is waiting when the thread or the process ends.
 */
export function redirectOutput(
  port: { post(message: ToOwner & { type: 'print' }): void },
  terminals: Terminals,
): void {
  for (const stream of ['stdout', 'stderr'] as const) {
    const writable: Writable = process[stream];
    // A child process's streams are sockets, which write a single chunk in a way of their own.
    writable._write = (chunk, encoding, done) => writable._writev?.([{ chunk, encoding }], done);
    writable._writev = (chunks, done) => {
      for (const { chunk, encoding } of chunks) {
        const isText = typeof chunk === 'string' && encoding === 'utf8';
        port.post({
          type: 'print',
          stream,
          chunk: isText ? chunk : new Uint8Array(Buffer.from(chunk, encoding)),
        });
      }
      done();
    };
    if (terminals[stream]) actAsTerminal(writable, terminals[stream]);
  }
}

export function redirectMessages(port: WorkerPort): void {
  const { parentPort } = workerThreads();
  if (!parentPort) return;
  // `transfer` may also be `{ transfer }`, which a port takes as it is.
  parentPort.postMessage = (value: unknown, transfer?: unknown) =>
    port.post({ type: 'message', value }, transfer as Transferable[] | undefined);
}
