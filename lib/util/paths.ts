import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid } from './errors.js';

/** The absolute path of a file that a user has named. */
export function toPath(name: string, file: unknown): string {
  let path = file;
  if (file instanceof URL || (typeof file === 'string' && file.startsWith('file:'))) {
    try {
      path = fileURLToPath(file);
    } catch {
      throw invalid(name, 'a path or a file: URL', String(file));
    }
  }
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalid(name, 'a path or a file: URL', file);
  }
  return resolve(path);
}
