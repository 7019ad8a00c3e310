export type { Actor, ActorOptions } from '../features/actors/types.js';
export type { IsolatedClass } from '../tasks/isolated.js';
