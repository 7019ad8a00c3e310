// What console.log shows of Bobbin's objects. Showing one must change nothing, and must not throw.

/** @internal */
export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

const standIns = new WeakMap<object, object>();

/**
 * @internal What an `INSPECT` method returns: the fields, as an instance of a class of that name.
 * An owner keeps one stand-in, since that is how Node tells that a field leads back to it.
 */
export function standIn(owner: object, className: string, fields: object): object {
  let shown = standIns.get(owner);
  if (!shown) {
    shown = new (Object.defineProperty(class {}, 'name', { value: className }))();
    standIns.set(owner, shown);
  }
  return Object.assign(shown, fields);
}
