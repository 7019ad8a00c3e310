// What an isolated task is called in stacks and warnings, on any thread.
import { addressOf } from './address.js';

export const ANONYMOUS = 'anonymous';

export function nameOfTask(task: number): string {
  const address = addressOf(task);
  if ('url' in address && address.name === 'default' && address.url.startsWith('file:'))
    return address.url.slice(address.url.lastIndexOf('/') + 1);
  return address.name || ANONYMOUS;
}
