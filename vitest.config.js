import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: 'threads', include: ['test/**/*.test.js'] } },
      // test/support/runtime.js says what this changes.
      {
        extends: true,
        test: {
          name: 'processes',
          include: [
            'test/isolates/{codec,limits,loading,modules,output,owner,recovery,scheduling,strings,values}.test.js',
            'test/{actors,callbacks}/*.test.js',
          ],
          env: { BOBBIN_TEST_RUNTIME: 'process' },
        },
      },
    ],
    setupFiles: ['test/support/setup.js'],
    pool: 'forks',
    maxWorkers: availableParallelism() + 1, // tests spend some of their time waiting
    execArgv: ['--expose-gc'],
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Node loads the built package and the tasks itself, as it does for users.
    server: { deps: { external: [/\/dist\//, /\/fixtures\//] } },
  },
});
