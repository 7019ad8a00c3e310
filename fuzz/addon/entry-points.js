// A Worker that plays the scenes, and stands between lib/ and the addon. So every call that it
// spoils was a right one, made while its pools, jobs, groups, topologies and channels were live.
//
// Before each call it tries one that cannot be right. If that throws it must have changed nothing,
// and if it returns then the spoiled part was not read: either way the scenes must still pass.
// One function a round also gets values that might be taken as meant. After that lib/ no longer
// knows the addon's state, so the thread ends there.
import { types } from 'node:util';
import { workerData } from 'node:worker_threads';
import { native, Register, registers } from '../../dist/internals.js';
import { Round } from '../round.js';
import { playScenes } from './scenes.js';
import { NEVER_VALID, NUMBERS, show, spoil, wrongValues } from './spoil.js';

Error.stackTraceLimit = 2; // most of a refusal's time goes to its stack

const round = new Round(workerData.round);
const real = { ...native };
const names = Object.keys(real).filter((name) => typeof real[name] === 'function');
const target = names[round.data.seed % names.length];
const REFUSED = Symbol('refused');

const kinds = new Map();
for (const [kind, isChannel] of Object.entries({ channel: true, latch: false }))
  kinds.set(real.makeShared(isChannel, 1), kind);
const strangers = () => [...kinds.keys()].flatMap((handle) => [handle, { handle }]);
const junk = wrongValues().filter((value) => value !== undefined);

function kindOf(value) {
  if (typeof value === 'bigint') return 'number';
  if (typeof value !== 'object' || value === null) return typeof value;
  if (value instanceof Uint8Array) return 'Uint8Array';
  return kinds.get(value.handle ?? value) ?? value[Symbol.toStringTag] ?? 'object';
}

/** Calls the addon, with one register set to `value` meanwhile if `register` is given. */
function attempt(name, args, change, register, value) {
  round.note(`${name} with ${change}`);
  const before = registers.slice();
  if (register !== undefined) registers[register] = value;
  try {
    const result = real[name](...args);
    if (register !== undefined && Object.is(registers[register], value))
      registers[register] = before[register];
    return result;
  } catch (error) {
    if (!(error instanceof Error)) throw error;
    registers.set(before);
    return REFUSED;
  }
}

function withRegister(name, args, values) {
  const [register, value] = [round.below(registers.length), round.pick(values)];
  // An endless delay is valid, and the scene would wait for it.
  if (values === NEVER_VALID && [Register.delay, Register.every].includes(register)) return REFUSED;
  return attempt(name, args, `the register ${Register[register]} = ${value}`, register, value);
}

function withWrongType(name, args) {
  const i = round.below(args.length || 1);
  const kind = kindOf(args[i]);
  const value = round.pick(round.pick([junk, strangers()]));
  if (name === 'makeWeak') return REFUSED; // any object is right
  const isOpen = kind === 'undefined' || kind === 'object' || kind === kindOf(value);
  return isOpen ? REFUSED : attempt(name, args.with(i, value), `[${i}] = ${show(value)}`);
}

function lastCall(name, args) {
  for (let i = 0; i < 100; i++) {
    const [spoiled, change] = spoil(args, strangers(), round);
    if (name === 'block' && spoiled[1] > 100) continue; // a long wait is no fault
    const inArguments = args.length > 0 && round.below(8) > 0;
    const result = inArguments ? attempt(name, spoiled, change) : withRegister(name, args, NUMBERS);
    if (result !== REFUSED) break;
  }
  // The pool's threads get a moment to act on it.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
  process.exit(0);
}

function intercept(name, args) {
  if (name === target && round.below(2) === 0) lastCall(name, args);
  let result = REFUSED;
  for (let i = 0; i < 3 && result === REFUSED; i++) result = withWrongType(name, args);
  if (result === REFUSED) result = withRegister(name, args, NEVER_VALID);
  if (result === REFUSED) result = real[name](...args);
  if (types.isExternal(result)) {
    const shared = name === 'makeShared' && (args[0] ? 'channel' : 'latch');
    if (name !== 'openShared') kinds.set(result, shared || name);
  }
  return result;
}

// This reaches every function, even one that no scene calls.
for (const name of names) {
  registers.fill(Number.NaN);
  const args = Array.from({ length: round.below(10) }, () => round.pick([...junk, ...strangers()]));
  if (!args.some((arg) => typeof arg === 'number')) attempt(name, args, show(args));
  native[name] = (...given) => intercept(name, given);
}
registers.fill(0);
await playScenes(workerData.token, round);
