import { resolve } from 'node:path';
import { fileURLToPath, URL as NodeUrl } from 'node:url';
import { invalid } from './errors.js';

/** In an Electron renderer the global class is Chromium's, and `pathToFileURL` gives Node's. */
export function isUrl(value: unknown): value is URL {
  return value instanceof URL || value instanceof NodeUrl;
}

/** The absolute path of a file that a user has named. */
export function toPath(name: string, file: unknown): string {
  let path = file;
  if (isUrl(file) || (typeof file === 'string' && file.startsWith('file:'))) {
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
