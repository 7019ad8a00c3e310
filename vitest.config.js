import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    setupFiles: ['test/support/setup.js'],
    pool: 'forks',
    maxWorkers: '100%',
    execArgv: ['--expose-gc'],
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Node loads the built package and the tasks itself, as it does for users.
    server: { deps: { external: [/\/dist\//, /\/fixtures\//] } },
  },
});
