// Electron's program acts as Node only if its `runAsNode` fuse is on. Otherwise a child would be a
// second copy of the app, which might make a pool and start a third. No API reports the fuse, so it
// is read from the binary, whose format https://www.electronjs.org/docs/latest/tutorial/fuses gives.
import { closeSync, existsSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';

/** After it come a byte for the version, one for the count, and one for each fuse. */
const SENTINEL = 'dL7pKGdnNz796PbbjQWNKmHXBZaB9tsX';
const RUN_AS_NODE = SENTINEL.length + 2;
const CHUNK = 2 ** 20;

/** On macOS the fuses are in a framework, which the app's program and its helpers' share. */
function binaryWithFuses(): string {
  const { execPath } = process;
  if (process.platform !== 'darwin') return execPath;
  const framework = 'Electron Framework.framework/Electron Framework';
  const fromApp = join(execPath, '../../Frameworks', framework);
  return existsSync(fromApp) ? fromApp : join(execPath, '../../../..', framework);
}

function findsFuseOff(file: number): boolean {
  const buffer = Buffer.allocUnsafe(CHUNK + RUN_AS_NODE); // chunks overlap, so none splits a match
  for (let position = 0; ; position += CHUNK) {
    const length = readSync(file, buffer, 0, buffer.length, position);
    const at = buffer.subarray(0, length).indexOf(SENTINEL);
    if (at >= 0 && at + RUN_AS_NODE < length) return buffer[at + RUN_AS_NODE] === '0'.charCodeAt(0);
    if (length < buffer.length) return false;
  }
}

/** Throws if the fuse is off. One that cannot be read is taken to be on, which is its default. */
export function checkRunAsNode(): void {
  let file: number;
  try {
    file = openSync(binaryWithFuses(), 'r');
  } catch {
    return;
  }
  try {
    if (!findsFuseOff(file)) return;
  } finally {
    closeSync(file);
  }
  throw new Error(
    "runtime: 'process' needs Electron's runAsNode fuse, which this app has turned off. Use a pool of threads in a utility process",
  );
}
