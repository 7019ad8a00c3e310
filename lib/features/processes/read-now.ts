// Reads a pipe that a Socket has opened, with no help from the event loop.
import { readSync } from 'node:fs';
import { SOCKETS_OWN_DESCRIPTORS } from '../../util/host.js';

let read: ((fd: number, into: Uint8Array, length: number) => bigint) | undefined;

function openRead(): NonNullable<typeof read> {
  const library = process.platform === 'darwin' ? 'libSystem.B.dylib' : 'libc.so.6';
  const symbols = { read: { parameters: ['i32', 'buffer', 'usize'], result: 'isize' } };
  return Reflect.get(globalThis, 'Deno').dlopen(library, symbols).symbols.read;
}

/** Returns how many bytes it has read, which is 0 if none were waiting. */
export function readNow(fd: number, into: Uint8Array): number {
  if (SOCKETS_OWN_DESCRIPTORS) {
    read ??= openRead();
    return Math.max(Number(read(fd, into, into.length)), 0);
  }
  try {
    return readSync(fd, into);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return 0;
    throw error;
  }
}
