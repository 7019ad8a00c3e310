// These are registered symbols, and so the very ones that piscina has.

/** The property of a transferable object that gives what to transfer: one object, or an array. */
export const transferableSymbol: unique symbol = Symbol.for('Piscina.transferable');

/** The property of a transferable object that gives the value to send in its place. */
export const valueSymbol: unique symbol = Symbol.for('Piscina.valueOf');

/** The property of a task's value that a custom `taskQueue` or `loadBalancer` gets to see. */
export const queueOptionsSymbol: unique symbol = Symbol.for('Piscina.queueOptions');
