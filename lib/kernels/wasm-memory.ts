// On Bun, a kernel cannot keep a WebAssembly.Memory alive through its buffer once it has grown.
import { invalid } from '../util/errors.js';
import { bufferOf, isShared } from '../util/views.js';

const PAGE = 65_536;
const ordinary = new WeakSet<object>();

/** `transfer` checks that a buffer may be detached before it fails to allocate, and leaves it intact. */
function isWasmMemory(buffer: ArrayBufferLike): boolean {
  if (buffer.byteLength % PAGE !== 0 || isShared(buffer) || ordinary.has(buffer)) return false;
  try {
    Reflect.get(ArrayBuffer.prototype, 'transfer').call(buffer, Number.MAX_SAFE_INTEGER);
  } catch (error) {
    if (error instanceof TypeError) return true;
  }
  ordinary.add(buffer);
  return false;
}

export function refuseWasmMemory(name: string, view: ArrayBufferView): void {
  if (!isWasmMemory(bufferOf(view))) return;
  const received =
    'one on a WebAssembly.Memory, which Bun may free if it grows; make it with shared: true, or use a copy';
  throw invalid(name, 'on memory that a kernel can borrow', view, received);
}
