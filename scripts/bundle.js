// Makes the JavaScript of dist/; tsc makes the declarations.
//
// Every isolate loads its code anew, and many small modules take three times as long to load as one
// large one. So core.cjs has what a plain task needs, and api.cjs the rest. They are CommonJS, which
// loads sooner than an ES module, and synchronously, so an isolate can load api.cjs in the middle of
// a call. Each entry point is a small ES module for `import`, and CommonJS for `require`, since Jest
// cannot require an ES module. Both give the same objects.
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { build } from 'rolldown';

const { output: loader } = await build({
  input: 'lib/loader.ts',
  write: false,
  output: { comments: false },
});
const LOADER = loader[0].code
  .replace(/^export .*$/m, '')
  .replace('function load', 'function $load');

// A bundler that copies an ES module into CommonJS leaves no URL.
const ES_LOADER = `${LOADER}const $require = process.getBuiltinModule("node:module").createRequire(import.meta.url ?? process.execPath);\n`;

/** The package's entry points, by the names of their files. */
const ENTRIES = { index: 'bobbin', kernels: 'bobbin/kernels', bullmq: 'bobbin/bullmq' };

/** The features that `loadFeature` loads: those whose folder has an index.ts. */
const ON_DEMAND = readdirSync('lib/features').filter((name) =>
  existsSync(`lib/features/${name}/index.ts`),
);
const isOnDemand = (file) => ON_DEMAND.some((name) => file.includes(join('features', name, sep)));

/**
 * Turns `import` statements into calls. To import a built-in module is to read all its exports,
 * which loads whatever its getters put off.
 * @param {string} code @param {string} loadChunk the call that loads a chunk, up to its path
 */
function importByCalls(code, loadChunk) {
  const imports = code.replace(
    /^export (\{.*\}) from (".*");$/gm,
    'import $1 from $2;\nexport $1;',
  );
  return imports.replace(/^import (?:(\{.*\}) from )?"(.*)";$/gm, (_, names = '{}', id) => {
    const loadOther = id.startsWith('node:') ? 'process.getBuiltinModule(' : 'require(';
    const load = id.startsWith('./') ? loadChunk : loadOther;
    return `const ${names.replaceAll(' as ', ': ')} = ${load}"${id}");`;
  });
}

// A realm must have one copy of each chunk, but hot reloaders and test runners clear require.cache.
// Jest gives each test file a realm, whose results must be made of that realm's classes.
const ONCE = `const $realms = (process.getBuiltinModule("node:module")[Symbol.for("bobbin.realms")] ??= new WeakMap());
const $loaded = $realms.get(Object) ?? $realms.set(Object, new Map()).get(Object);
if ($loaded.has(__filename)) return void (module.exports = $loaded.get(__filename));
`;

/**
 * Rolldown's own CommonJS reads each import through a getter, at every use.
 * @param {string} code @param {boolean} isEntry
 */
function toCommonJs(code, isEntry) {
  const swap = (names) => names.replace(/([\w$]+) as ([\w$]+)/g, '$2: $1');
  // An entry that a bundler has copied must say so before it uses `__filename`, which may be gone.
  const body = isEntry
    ? `${LOADER}$load(require, "./core.cjs");\n${ONCE}${importByCalls(code, '$load(require, ')}`
    : ONCE + importByCalls(code, 'require(');
  return `'use strict';\n${body}`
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
      if (file.fileName.endsWith('.cjs')) {
        file.code = toCommonJs(file.code, false);
        continue;
      }
      const { name, exports } = file;
      let { code } = file;
      if (name in ENTRIES) {
        this.emitFile({ type: 'asset', fileName: `${name}.cjs`, source: toCommonJs(code, true) });
        const source = `export * from './${name}.js';\n`;
        this.emitFile({ type: 'asset', fileName: `${name}.d.cts`, source });
        // `index` only lists what the chunks export. The others have code, which must run once.
        if (name !== 'index') code = `export { ${exports.join(', ')} } from "./${name}.cjs";\n`;
      }
      file.code = importByCalls(code, '$load($require, ').replace(
        /^(#!.*\n)?/,
        (shebang) => shebang + ES_LOADER,
      );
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
    ...Object.fromEntries(ON_DEMAND.map((name) => [name, `lib/features/${name}/index.ts`])),
  },
  platform: 'node',
  external: ['bullmq'],
  // A test's fake timers replace the global. util/clock.ts has the real one.
  transform: { inject: { queueMicrotask: [resolve('lib/util/clock.ts'), 'queueMicrotask'] } },
  plugins: [moduleFormats],
  output: {
    dir: 'dist',
    cleanDir: true,
    entryFileNames: ({ name }) => (ON_DEMAND.includes(name) ? '[name].cjs' : '[name].js'),
    polyfillRequire: false,
    chunkFileNames: '[name].cjs',
    comments: false,
    minifyInternalExports: false,
    codeSplitting: {
      groups: [
        { name: 'core', test: /[\\/]lib[\\/]isolate\.ts$/, priority: 1 },
        {
          name: 'api',
          test: (file) =>
            !isOnDemand(file) &&
            !/[\\/](lib[\\/]((cli|bullmq)[\\/])?[\w-]+\.ts|internals\.js)$/.test(file),
        },
      ],
    },
  },
});

// That entry has made core.cjs export runIsolate. A Worker starts sooner from CommonJS.
rmSync('dist/isolate.js');
writeFileSync('dist/isolate.cjs', "require('./core.cjs').runIsolate();\n");
writeFileSync('dist/child.cjs', "require('./processes.cjs').runChild();\n");

// The exports that bundlers choose, by the condition "module".
await build({
  input: 'lib/bundled.ts',
  platform: 'node',
  output: { file: 'dist/bundled/installed.js', comments: false },
});
for (const [name, id] of Object.entries(ENTRIES)) {
  const { exports } = output.find(({ fileName }) => fileName === `${name}.js`);
  writeFileSync(
    `dist/bundled/${name}.js`,
    `import { installed } from './installed.js';\nexport const { ${exports.join(', ')} } = installed('${id}');\n`,
  );
}
