// What this isolate holds between tasks, which decides whether it is recycled. With
// `runtime: 'process'` it is what the child process holds.

export const residents: {
  /** How many actors live here. features/actors keeps the count. */
  actors: number;
  childHeapBytes?: number;
} = { actors: 0 };
