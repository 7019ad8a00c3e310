// The isolates' tests run twice, the second time with `runtime: 'process'` as their pools' default.
// A test that asks for shared memory is left out then.
import { ThreadPool as Pool } from 'bobbin';

export const inProcesses = process.env.BOBBIN_TEST_RUNTIME === 'process';

class ProcessPool extends Pool {
  constructor(given) {
    super({ runtime: 'process', ...(typeof given === 'object' ? given : { threads: given }) });
  }
}

export const ThreadPool = inProcesses ? ProcessPool : Pool;
