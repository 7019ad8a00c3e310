// Makes the JavaScript of dist/; tsc makes the declarations. Every isolate loads the package anew,
// and a hundred small modules take three times as long to load as one large one.
import { build } from 'rolldown';

await build({
  input: {
    index: 'lib/index.ts',
    cli: 'lib/cli/main.ts',
    isolate: 'lib/isolates/entry.ts',
    'thread-local': 'lib/sync/thread-local.ts',
  },
  platform: 'node',
  output: {
    dir: 'dist',
    cleanDir: true,
    chunkFileNames: '[name].js',
    comments: false,
    minifyInternalExports: false,
    codeSplitting: {
      groups: [{ name: 'bobbin', test: (file) => !/(cli\/.*|index|entry)\.ts$/.test(file) }],
    },
  },
});
