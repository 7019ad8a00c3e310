import { Script } from 'node:vm';
import type { NativeKernel } from '../binding/addon.js';
import { kernelType } from '../kernels/types.js';

function resultType(result: string): string {
  if (result === 'void') return 'void';
  return result === 'i64' ? 'bigint' : kernelType(result).declared;
}

/**
 * The addon allows only letters, digits and `_` in a parameter's name, which may still be reserved.
 */
function label(name: string): string {
  try {
    new Script(`'use strict'; let ${name};`);
    return name;
  } catch {
    return `${name}_`;
  }
}

function overloadType({ parameters, result }: NativeKernel): string {
  const args = parameters.map(({ name, type }) => `${label(name)}: ${kernelType(type).declared}`);
  return `Kernel<[${args.join(', ')}], ${resultType(result)}>`;
}

/** A kernel's name can be any text, so it is quoted unless it is a plain identifier. */
function key(name: string): string {
  if (/^[A-Za-z_]\w*$/.test(name)) return name;
  return JSON.stringify(name).replace(
    /[\u2028\u2029]/g,
    (c) => `\\u${c.charCodeAt(0).toString(16)}`,
  );
}

/** The TypeScript declarations of a plug-in. */
export function declarations(kernels: Map<string, NativeKernel[]>): string {
  const members = [...kernels].map(
    ([name, overloads]) => `  ${key(name)}: ${overloads.map(overloadType).join(' &\n    ')};\n`,
  );
  return `import type { Kernel } from 'bobbin';\n\nexport interface Kernels {\n${members.join('')}}\n`;
}
