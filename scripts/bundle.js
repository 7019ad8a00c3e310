// Makes the JavaScript of dist/; tsc makes the declarations. Every isolate loads its code anew,
// and a hundred small modules take three times as long to load as one large one. So bobbin.js has
// what an isolate needs, and api.js the rest.
import { rmSync, writeFileSync } from 'node:fs';
import { build } from 'rolldown';

/**
 * To import a built-in module is to read all its exports, which loads whatever its getters put off.
 * That is a seventh of the time that an isolate takes to start.
 * @type {import('rolldown').Plugin}
 */
const lazyBuiltIns = {
  name: 'lazy-built-ins',
  renderChunk: (code) =>
    code.replace(
      /^import (\{.*\}) from ("node:.*");$/gm,
      (_, names, id) =>
        `const ${names.replaceAll(' as ', ': ')} = process.getBuiltinModule(${id});`,
    ),
};

const { output } = await build({
  input: {
    index: 'lib/index.ts',
    kernels: 'lib/kernels/numeric.ts',
    bullmq: 'lib/bullmq/index.ts',
    cli: 'lib/cli/main.ts',
    ...(process.argv.includes('--internals') && { internals: 'test/support/internals.js' }),
    isolate: 'lib/isolate.ts',
    'thread-local': 'lib/thread-local.ts',
  },
  platform: 'node',
  external: ['bullmq'],
  plugins: [lazyBuiltIns],
  output: {
    dir: 'dist',
    cleanDir: true,
    chunkFileNames: '[name].js',
    comments: false,
    minifyInternalExports: false,
    codeSplitting: {
      groups: [
        { name: 'bobbin', test: /[\\/]lib[\\/]isolate\.ts$/, priority: 1 },
        {
          name: 'api',
          test: (file) =>
            !/[\\/]((cli|bullmq)[\\/][\w-]+|index|numeric|internals)\.[jt]s$/.test(file),
        },
      ],
    },
  },
});

// That entry has made bobbin.js export runIsolate, and isolates take it straight from there.
rmSync('dist/isolate.js');

// The exports that bundlers choose, by the condition "module".
await build({
  input: 'lib/bundled.ts',
  platform: 'node',
  output: { file: 'dist/bundled/installed.js', comments: false },
});
for (const [name, id] of [
  ['index', 'bobbin'],
  ['kernels', 'bobbin/kernels'],
  ['bullmq', 'bobbin/bullmq'],
]) {
  const { exports } = output.find(({ fileName }) => fileName === `${name}.js`);
  writeFileSync(
    `dist/bundled/${name}.js`,
    `import { installed } from './installed.js';\nexport const { ${exports.join(', ')} } = installed('${id}');\n`,
  );
}
