// loadLibrary: reading the declarations, opening the library and looking up its symbols.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { type KernelFailure, native, registers } from '../../binding/addon.js';
import { unpacked, unpackingAdvice } from '../../binding/locate.js';
import { Refusal, Register } from '../../binding/protocol.js';
import { kernelError } from '../../kernels/failure.js';
import { callKernel, makeKernel } from '../../kernels/kernel.js';
import {
  checkBoolean,
  checkChoice,
  checkObject,
  checkOptions,
  checkString,
} from '../../util/checks.js';
import { BobbinError, invalid } from '../../util/errors.js';
import { toPath } from '../../util/paths.js';
import { DeclaredOverload } from './overload.js';

const { tryCall } = native;

/** In the order of foreign::Fails, whose first is for none. */
const FAILS = ['negative', 'nonzero', 'null'] as const;

interface Declaration {
  readonly name: string;
  readonly symbol: string;
  readonly signature: string;
  readonly free: string;
  readonly fails: number;
  readonly slices: boolean;
}

function checkSymbol(name: string, symbol: unknown): string {
  if (typeof symbol === 'string' && symbol !== '' && !symbol.includes('\0')) return symbol;
  throw invalid(name, 'the name of a symbol', symbol);
}

function readDeclaration(name: string, given: unknown): Declaration {
  const path = `functions.${checkSymbol('each key of functions', name)}`;
  if (typeof given !== 'string' && (typeof given !== 'object' || given === null))
    throw invalid(path, 'a signature, or an object that has one', given);
  const long = typeof given === 'string' ? { signature: given } : given;
  const keys = ['signature', 'symbol', 'slices', 'fails', 'free'];
  const { signature, symbol = name, slices, fails, free } = checkOptions(long, keys, path);
  return {
    name,
    symbol: checkSymbol(`${path}.symbol`, symbol),
    signature: checkString(`${path}.signature`, signature),
    free: free === undefined ? '' : checkSymbol(`${path}.free`, free),
    fails: fails === undefined ? 0 : 1 + FAILS.indexOf(checkChoice(`${path}.fails`, fails, FAILS)),
    slices: checkBoolean(`${path}.slices`, slices) ?? false,
  };
}

/** A name with no folder is left for the system's loader to search for. */
function readName(name: unknown): string {
  const isBare = typeof name === 'string' && /^(?!file:)[^/\\\0]+$/.test(name);
  return isBare ? name : unpacked(toPath('the library', name));
}

function open(given: unknown, symbols: readonly string[]): { id: number; name: string } {
  const names = Array.from(Array.isArray(given) ? given : [given], readName);
  if (names.length === 0) throw invalid('the library', 'at least one name', given, 'an empty list');
  const faults: string[] = [];
  for (const name of names) {
    const id = native.openLibrary(name, symbols);
    if (typeof id === 'number') return { id, name };
    const isHere = name === basename(name) && existsSync(name);
    const advice = isHere ? `For the file in this folder, give ./${name}` : unpackingAdvice(name);
    faults.push([`${name}: ${id}`, advice].filter(Boolean).join('. '));
  }
  throw new BobbinError('ERR_BOBBIN_LOAD', `Cannot load the library ${faults.join('; nor ')}`);
}

/** The addon checks the commonest arguments of a direct call itself, which is quicker. */
function makeFunction(overload: DeclaredOverload): unknown {
  const { id, name } = overload;
  return makeKernel(name, [overload], (...args) => {
    registers[Register.kernel] = id;
    const result = tryCall(...args);
    const status = registers[Register.flags];
    if (status === 0) return result;
    if (status in Refusal) return callKernel([overload], ...args); // it has not run
    throw kernelError(result as KernelFailure);
  });
}

export function loadLibrary(names: unknown, functions: unknown): object {
  const declarations = Object.entries(checkObject('functions', functions)).map(([name, given]) =>
    readDeclaration(name, given),
  );
  const library = open(
    names,
    declarations.map(({ symbol }) => symbol),
  );
  const kernels = Object.create(null);
  for (const { name, symbol, signature, free, fails, slices } of declarations) {
    const loaded = native.loadFunction(library.id, name, symbol, signature, free, fails, slices);
    if (typeof loaded === 'string')
      throw new BobbinError(
        'ERR_BOBBIN_LOAD',
        `Cannot load ${name} from ${library.name}: ${loaded}`,
      );
    kernels[name] = makeFunction(new DeclaredOverload(loaded, slices));
  }
  return kernels;
}
