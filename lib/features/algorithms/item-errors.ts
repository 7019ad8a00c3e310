// Has an error say which item caused it. Programs match on its class, code, message and enumerable
// properties, so the index goes in a hidden property, `itemIndex`, and at the end of the stack.
import { isError } from '../../util/errors.js';

const ITEM_LINE = /\n {4}at item \d+$/m;

/** A frozen error stays as it is, and so does an `itemIndex` that the user has assigned. */
export function setItemIndex(thrown: unknown, index: number): void {
  if (!isError(thrown) || Object.getOwnPropertyDescriptor(thrown, 'itemIndex')?.enumerable) return;
  Reflect.defineProperty(thrown, 'itemIndex', { value: index, writable: true, configurable: true });
}

export function itemOf(thrown: unknown): number | undefined {
  const mark = isError(thrown) ? Object.getOwnPropertyDescriptor(thrown, 'itemIndex') : undefined;
  return mark && !mark.enumerable && typeof mark.value === 'number' ? mark.value : undefined;
}

/** An error that is thrown again keeps only its latest item, so its stack does not grow. */
export function addItemToStack(thrown: unknown, index: number): void {
  setItemIndex(thrown, index);
  if (isError(thrown) && typeof thrown.stack === 'string')
    Reflect.set(thrown, 'stack', `${thrown.stack.replace(ITEM_LINE, '')}\n    at item ${index}`);
}

/**
 * The codec names a value that cannot cross by its path in a batch, which is the task's argument
 * number `argument`. This rewrites that path in the caller's terms, and returns the item's index.
 */
export function rewriteBatchPath(
  error: unknown,
  argument: number,
  first: number,
  hasResultForEach: boolean,
): number | undefined {
  if (!isError(error) || error.name !== 'BobbinError') return undefined;
  const inBatch = new RegExp(
    String.raw`(?:arguments\[${argument}\]\.items|(result)\.values)\[(\d+)\]`,
  );
  const [path, isResult, offset] = inBatch.exec(error.message) ?? [];
  if (!path) return undefined;
  const index = isResult && !hasResultForEach ? -1 : first + Number(offset);
  const [list, single] = isResult ? ['results', 'result'] : ['items', 'seed'];
  const name = index < 0 ? single : `${list}[${index}]`;
  if (typeof error.stack === 'string') error.stack = error.stack.replace(path, name);
  error.message = error.message.replace(path, name);
  return index < 0 ? undefined : index;
}
