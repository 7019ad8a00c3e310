// What lives in this isolate between tasks, and would be lost if the isolate were replaced.

/** features/actors keeps the count. An isolate is not recycled while it is above 0. */
export const residents = { actors: 0 };
