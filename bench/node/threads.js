/** How many threads every contender has at work. */
export const threads = Number(process.env.BENCH_THREADS);
