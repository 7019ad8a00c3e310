// Leaves a process in the worst state for a reload or a quit.
const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { loadKernels, shared, ThreadLocal, ThreadPool } = require('bobbin');
const { until } = require('./report.cjs');

const { endless, twice } = loadKernels(join(__dirname, 'plugin.so'));

/** Makes one of each thing whose collection Bobbin watches for, and drops them. */
function dropThings() {
  const pool = new ThreadPool(1);
  pool.group();
  pool.completions();
  new ThreadLocal(() => 0);
  shared(Uint8Array, 4096);
}

/** Resolves once a kernel is running, with more work behind it. It reports as `name` if cancelled. */
async function makeBusy(name) {
  dropThings();
  const pool = new ThreadPool({ threads: 2, name: 'busy' });
  const started = new Int32Array(1);
  pool.detachTask(endless.with(name, started));
  await until(() => Atomics.load(started, 0));
  await pool.submitTask(() => {});
  pool.detachTask(() => new Promise(() => {}));
  pool.detachTask(twice.with(new Float64Array(1000)), { every: 1 });
  pool.submitTask(() => {}, { delay: 1e6 });
  return pool;
}

/** How many threads of such pools the process has. */
function countThreads() {
  const isBusy = (id) => {
    try {
      return /^busy-\d/.test(readFileSync(`/proc/self/task/${id}/comm`, 'utf8'));
    } catch {
      return false; // it has just ended
    }
  };
  return readdirSync('/proc/self/task').filter(isBusy).length;
}

module.exports = { countThreads, makeBusy };
