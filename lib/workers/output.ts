// On the owner: what isolates print. It is written in whole lines, so that lines never mix.

import type { Readable } from 'node:stream';
import type { Worker } from 'node:worker_threads';
import { HostStream } from './host-stream.js';
import type { Terminals } from './messages.js';

type Stream = 'stdout' | 'stderr';
const STREAMS = ['stdout', 'stderr'] as const;
const streams = { stdout: new HostStream('stdout'), stderr: new HostStream('stderr') };

/** Lines that follow each other to one stream are written together. */
let lines: [Stream, Buffer[]][] = [];

function writeLines(): void {
  const due = lines;
  lines = [];
  for (const [stream, chunks] of due) streams[stream].write(Buffer.concat(chunks));
}

/** For the process's exit. */
export function writeAllNow(): void {
  writeLines();
  for (const stream of STREAMS) streams[stream].finish();
}

/**
 * Node pipes a Worker's own streams to the host's, where the pipe's listener makes `console.log`
 * throw on EPIPE. They carry only what is printed before the isolate redirects them, by a preload.
 * The option `stdout: true` would do, but reading such a stream keeps the process alive.
 */
export function adoptOutput(worker: Worker): void {
  for (const name of STREAMS) {
    const own: Readable | null = worker[name];
    own?.unpipe(process[name]);
    own?.on('data', (chunk) => streams[name].write(Buffer.from(chunk))).resume();
  }
}

export function findTerminals(): Terminals {
  const terminals: Terminals = {};
  for (const name of STREAMS) {
    const stream = process[name];
    const { isTTY, columns, rows } = stream;
    if (isTTY) terminals[name] = { columns, rows, colorDepth: stream.getColorDepth?.() ?? 1 };
  }
  return terminals;
}

/** What one isolate has printed since its last newline. */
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
    if (lines.at(-1)?.[0] !== stream) lines.push([stream, []]);
    const [, chunks] = lines.at(-1) as [Stream, Buffer[]];
    for (const chunk of this.#begun[stream].splice(0)) chunks.push(chunk);
    chunks.push(last);
  }
}
