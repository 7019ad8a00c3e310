// Checks of arguments and options that several parts of the API have in common.
import { invalid } from './errors.js';

/** An unknown option is refused, since ignoring it would do something other than was asked. */
export function checkOptions(
  options: unknown,
  known: readonly string[],
  name = 'options',
): Record<string, unknown> {
  const given = checkObject(name, options) as Record<string, unknown>;
  for (const key in given) {
    if (!known.includes(key) && given[key] !== undefined) {
      throw invalid('each option', `one of ${known.join(', ')}`, key);
    }
  }
  return given;
}

export function checkObject(name: string, value: unknown): object {
  if (
    typeof value === 'object' &&
    value !== null &&
    !Array.isArray(value) &&
    !ArrayBuffer.isView(value)
  )
    return value;
  throw invalid(name, 'an object', value);
}

export function checkBoolean(name: string, value: unknown): boolean | undefined {
  if (value === undefined || typeof value === 'boolean') return value;
  throw invalid(name, 'a boolean', value);
}

export function checkString(name: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw invalid(name, 'a string', value);
}

export function checkChoice<T extends string>(
  name: string,
  value: unknown,
  choices: readonly T[],
): T {
  if (choices.includes(value as T)) return value as T;
  throw invalid(name, choices.map((choice) => `'${choice}'`).join(' or '), value);
}

/** A limit in milliseconds, as the addon has it: 0 if there is none. */
export function checkLimit(name: string, value: unknown = Infinity): number {
  if (typeof value === 'number' && value > 0) return value === Infinity ? 0 : value;
  throw invalid(name, 'a number of milliseconds above 0', value);
}

export function checkTime(name: string, value: unknown): number {
  if (typeof value === 'number' && value >= 0) return value;
  throw invalid(name, 'a number of milliseconds from 0 up', value);
}

export function checkIndex(name: string, value: unknown): void {
  if (!Number.isSafeInteger(value)) throw invalid(name, 'a safe integer', value);
}

export function checkSignal(signal: unknown): AbortSignal | undefined {
  const given = signal as AbortSignal | null | undefined;
  if (
    given === undefined ||
    (typeof given?.aborted === 'boolean' && typeof given.addEventListener === 'function')
  )
    return given;
  throw invalid('signal', 'an AbortSignal', signal);
}
