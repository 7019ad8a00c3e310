// Makes the JavaScript of dist/; tsc makes the declarations.
//
// Every isolate loads its code anew, and many small modules take three times as long to load as one
// large one. So core.cjs has what a plain task needs, and api.cjs the rest. They are CommonJS, which
// loads sooner than an ES module, and synchronously, so an isolate can load api.cjs in the middle of
// a call. The entry points are small ES modules that load the two.
import { rmSync, writeFileSync } from 'node:fs';
import { build } from 'rolldown';

const { output: loader } = await build({
  input: 'lib/loader.ts',
  write: false,
  output: { comments: false },
});
const LOADER = loader[0].code
  .replace(/^export .*$/m, '')
  .replace('function load', 'function $load');

/**
 * Turns the `import` statements of the chunks, and of built-in modules, into calls. To import a
 * built-in module is to read all its exports, which loads whatever its getters put off.
 * @param {string} code @param {string} require
 */
function importByCalls(code, require) {
  const imports = code.replace(
    /^export (\{.*\}) from (".*");$/gm,
    'import $1 from $2;\nexport $1;',
  );
  return imports.replace(
    /^import (?:(\{.*\}) from )?"(node:.*|\.\/.*\.cjs)";$/gm,
    (_, names = '{}', id) => {
      const load = id.startsWith('node:') ? 'process.getBuiltinModule' : require;
      return `const ${names.replaceAll(' as ', ': ')} = ${load}("${id}");`;
    },
  );
}

// A thread must have one copy of each chunk, but hot reloaders and test runners clear require.cache.
const ONCE = `const $loaded = (process.getBuiltinModule("node:module")[Symbol.for("bobbin.chunks")] ??= new Map());
if ($loaded.has(__filename)) return void (module.exports = $loaded.get(__filename));
`;

/**
 * Rolldown's own CommonJS reads each import through a getter, at every use.
 * @param {string} code
 */
function toCommonJs(code) {
  const swap = (names) => names.replace(/([\w$]+) as ([\w$]+)/g, '$2: $1');
  return `'use strict';\n${ONCE}${importByCalls(code, 'require')}`
    .replace(
      /^export (\{.*\});$/m,
      (_, names) => `$loaded.set(__filename, (module.exports = ${swap(names)}));`,
    )
    .replace(
      'import.meta.url',
      'process.getBuiltinModule("node:url").pathToFileURL(__filename).href',
    );
}

/** @type {import('rolldown').Plugin} */
const moduleFormats = {
  name: 'module-formats',
  generateBundle(_, files) {
    for (const file of Object.values(files)) {
      file.code = file.fileName.endsWith('.cjs')
        ? toCommonJs(file.code)
        : importByCalls(file.code, '$load').replace(/^(#!.*\n)?/, (shebang) => shebang + LOADER);
    }
  },
};

const { output } = await build({
  input: {
    index: 'lib/index.ts',
    kernels: 'lib/kernels.ts',
    bullmq: 'lib/bullmq.ts',
    cli: 'lib/cli.ts',
    ...(process.argv.includes('--internals') && { internals: 'test/support/internals.js' }),
    isolate: 'lib/isolate.ts',
    'thread-local': 'lib/api/thread-local.ts',
  },
  platform: 'node',
  external: ['bullmq'],
  plugins: [moduleFormats],
  output: {
    dir: 'dist',
    cleanDir: true,
    chunkFileNames: '[name].cjs',
    comments: false,
    minifyInternalExports: false,
    codeSplitting: {
      groups: [
        { name: 'core', test: /[\\/]lib[\\/]isolate\.ts$/, priority: 1 },
        {
          name: 'api',
          test: (file) =>
            !/[\\/](lib[\\/]((cli|bullmq)[\\/])?[\w-]+\.ts|internals\.js)$/.test(file),
        },
      ],
    },
  },
});

// That entry has made core.cjs export runIsolate. A Worker starts sooner from CommonJS.
rmSync('dist/isolate.js');
writeFileSync('dist/isolate.cjs', "require('./core.cjs').runIsolate();\n");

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
