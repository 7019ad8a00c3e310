// Gives a call its options.

import { type Call, needsExtension } from '../../runtime/call.js';
import { type CheckedOptions, readOptions } from './options.js';

export interface CheckedCall extends Call {
  plan: CheckedOptions;
}

export function withOptions(call: Call, options: unknown): CheckedCall {
  call.plan = readOptions(call.form, options);
  return call;
}

/** Whether the call needs no extension. A priority and a way to split a range need none. */
export function isPlain(call: CheckedCall): boolean {
  return !call.plan.extended && !needsExtension(call);
}
