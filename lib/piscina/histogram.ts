import type { PiscinaHistogramSummary } from './types.js';

const PERCENTILES = [0.001, 0.01, 0.1, 1, 2.5, 10, 25, 50, 75, 90, 97.5, 99, 99.9, 99.99, 99.999];

/** Takes whole microseconds, and gives milliseconds. */
export class Histogram {
  // Not imported, since a worker file that wants only `move` would wait for it to load.
  readonly #micros = process.getBuiltinModule('node:perf_hooks').createHistogram();

  get total(): number {
    const { count, mean } = this.#micros;
    return count === 0 ? 0 : (count * mean) / 1000;
  }

  get summary(): PiscinaHistogramSummary {
    const { mean, stddev, min, max } = this.#micros;
    const micros = Object.entries({ average: mean, mean, stddev, min, max });
    for (const rank of PERCENTILES)
      micros.push([`p${rank}`.replace('.', '_'), this.#micros.percentile(rank)]);
    const ms = micros.map(([name, time]) => [name, time / 1000]);
    return Object.fromEntries(ms) as PiscinaHistogramSummary;
  }

  record(micros: number): void {
    this.#micros.record(Math.max(1, micros));
  }

  reset(): void {
    this.#micros.reset();
  }
}
