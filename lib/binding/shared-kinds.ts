export type SharedKind = 'Channel' | 'Latch';

/** The objects that stand for one of the addon's channels or latches. */
export const sharedKinds = new WeakMap<object, SharedKind>();
