// Where Bun and Deno differ from Node. docs/platforms.md says what users see of each difference.

const isBun = process.versions.bun !== undefined;
const isDeno = process.versions.deno !== undefined;

/**
 * A port that has a listener takes its next message out of the queue ahead of the event. Meanwhile
 * `receiveMessageOnPort` misses that message, and gives later ones.
 */
export const PORTS_READ_AHEAD = isDeno;

/** A port that comes by `postMessageToThread` has no `on` or `once`. */
export const THREAD_MESSAGES_HAVE_WEB_PORTS = isDeno;

/**
 * `terminate()` emits 'exit' at once, but the Worker ends only when it next returns to its event loop.
 * After other deaths too, the event may come before the addon's cleanup hook has run.
 */
export const TERMINATES_LAZILY = isDeno;

/** Whether web streams can be transferred. Only Node marks them in a way that can be looked up. */
export const TRANSFERS_STREAMS = !isBun;

/** The old buffer of a `WebAssembly.Memory` that has grown does not keep the memory alive. */
export const FREES_GROWN_MEMORY = isBun;

/** A Worker that reaches its heap limit in a microtask loses its stack, and runs on with no error. */
export const HIDES_HEAP_LIMIT = isDeno;

/** `fs.readSync` refuses a descriptor that a `net.Socket` has opened. */
export const SOCKETS_OWN_DESCRIPTORS = isDeno;
