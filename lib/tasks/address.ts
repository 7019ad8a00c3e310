// How a task names its function, for an isolate to find. An address is interned as JSON.
import { fileURLToPath } from 'node:url';
import { native } from '../binding/addon.js';

/** @internal */
export interface ModuleAddress {
  readonly url: string;
  /** Set if the user's string may also be a package's name. `from` is the working directory. */
  readonly bare?: { readonly specifier: string; readonly from: string } | undefined;
}

/** @internal `file` is what stacks call the source. */
export interface SourceAddress {
  readonly source: string;
  readonly file: string;
}

/** @internal */
export type Address = (ModuleAddress | SourceAddress) & { readonly name: string };

const addresses: (Address | undefined)[] = [];

/** @internal The address of an `IsolatedWork.task`, on any thread. */
export function addressOf(task: number): Address {
  addresses[task] ??= JSON.parse(native.interned(task)) as Address;
  return addresses[task];
}

/** @internal A module's path, or the start of its URL if it is not a file. */
export function shownUrl(url: string): string {
  try {
    return fileURLToPath(url);
  } catch {
    return url.slice(0, 60);
  }
}
