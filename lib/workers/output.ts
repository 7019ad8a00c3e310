// What isolates print. The owner writes it, a whole line at a time, so that lines never mix.

import type { Writable } from 'node:stream';
import type { ToOwner } from './messages.js';

type Stream = 'stdout' | 'stderr';
const STREAMS = ['stdout', 'stderr'] as const;

/**
 * In an isolate. A Worker's own streams hold each write back until the parent has taken the last,
 * and so lose whatever is waiting when the thread or the process ends.
 */
export function redirectOutput(post: (message: ToOwner) => void): void {
  for (const stream of STREAMS) {
    const writable: Writable = process[stream];
    writable._writev = (chunks, done) => {
      for (const { chunk, encoding } of chunks) {
        const isText = typeof chunk === 'string' && encoding === 'utf8';
        post({
          type: 'print',
          stream,
          chunk: isText ? chunk : new Uint8Array(Buffer.from(chunk, encoding)),
        });
      }
      done();
    };
  }
}

let lines: [Stream, Buffer][] = [];
const madeBlocking = new Set<Stream>();

/**
 * Node queues what a full pipe will not take, and `process.exit` discards the queue. So a pipe that
 * isolates print to is made to block, as a file and a terminal do.
 */
function blocking(stream: Stream): Writable {
  const writable: Writable & { _handle?: { setBlocking?(on: boolean): void } } = process[stream];
  if (!madeBlocking.has(stream)) writable._handle?.setBlocking?.(true);
  madeBlocking.add(stream);
  return writable;
}

export function writeLines(): void {
  const due = lines;
  lines = [];
  for (const [stream, bytes] of due) blocking(stream).write(bytes);
}

/** In the owner: what one isolate has printed since its last newline. */
export class Output {
  readonly #begun: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };

  print(stream: Stream, chunk: string | Uint8Array): void {
    const bytes = Buffer.from(chunk);
    const end = bytes.lastIndexOf('\n') + 1;
    if (end > 0) this.#queue(stream, bytes.subarray(0, end));
    if (end < bytes.length) this.#begun[stream].push(bytes.subarray(end));
  }

  end(): void {
    for (const stream of STREAMS)
      if (this.#begun[stream].length > 0) this.#queue(stream, Buffer.alloc(0));
  }

  // Writing may run the user's code, so it waits until the completions have been read.
  #queue(stream: Stream, last: Buffer): void {
    if (lines.length === 0) queueMicrotask(writeLines);
    lines.push([stream, Buffer.concat([...this.#begun[stream].splice(0), last])]);
  }
}
