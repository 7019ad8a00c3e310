import { thisThread } from 'bobbin';

export const STACK_BYTES = 4096;

/** This thread's instance of the module. */
let instance;

/** The pool's `init`. `stacks` is the address of one stack for each thread. */
export function instantiate(module, memory, stacks) {
  instance = new WebAssembly.Instance(module, { env: { memory } });
  instance.exports.__stack_pointer.value = stacks + (thisThread.index + 1) * STACK_BYTES;
}

export function count(totals, begin, end) {
  instance.exports.count(totals, begin, end);
}
