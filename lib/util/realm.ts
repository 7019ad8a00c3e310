// Jest runs each test file, and Bobbin with it, in a `vm` context: a realm with its own Object,
// Array and so on. Node and the addon still make their objects in the main realm.
import { inspect } from 'node:util';

export const isSandboxed = !(inspect instanceof Function);

/** The global object of the realm that Node's own modules are in. */
export const mainGlobal: typeof globalThis = isSandboxed
  ? process.getBuiltinModule('node:vm').runInThisContext('globalThis')
  : globalThis;

/** This realm's prototypes, by those of the main realm. */
const prototypes = new Map<object, object>();
if (isSandboxed) {
  for (const name of Object.getOwnPropertyNames(mainGlobal)) {
    if (!/^(Object|\w*Array|\w*ArrayBuffer)$/.test(name)) continue;
    const [theirs, ours] = [mainGlobal, globalThis].map((realm) => Reflect.get(realm, name));
    if (ours && ours !== theirs) prototypes.set(theirs.prototype, ours.prototype);
  }
}

/**
 * Makes new data from Node or the addon an instance of this realm's classes, in place and at any
 * depth, so that `instanceof` holds for it.
 */
export function adopt<T>(value: T): T {
  if (!isSandboxed || typeof value !== 'object' || value === null) return value;
  const prototype = prototypes.get(Object.getPrototypeOf(value));
  if (!prototype || !Reflect.setPrototypeOf(value, prototype)) return value;
  if (!ArrayBuffer.isView(value)) Object.values(value).forEach(adopt);
  return value;
}

/**
 * For listeners. Jest gives a test a copy of `process`, on which Node emits nothing. Electron may
 * delete the global after a preload script, but still passes `process` to each CommonJS module.
 */
export const realProcess: NodeJS.Process = isSandboxed ? mainGlobal.process : process;
