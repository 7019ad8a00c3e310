// Makes the JavaScript of dist/; tsc makes the declarations.
//
// Every isolate loads its code anew, and many small modules take three times as long to load as one
// large one. So core.cjs has what a plain task needs, and api.cjs the rest. They are CommonJS, which
// loads sooner than an ES module, and synchronously, so an isolate can load api.cjs in the middle of
// a call. Each entry point is a small ES module for `import`, and CommonJS for `require`, since Jest
// cannot require an ES module. Both give the same objects.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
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

// What a bundle holds in place of the package.
const { output: bundled } = await build({
  input: 'lib/bundled.ts',
  platform: 'node',
  write: false,
  output: { comments: false },
});
const INSTALLED = bundled[0].code;

/** For a bundler that copies an ES entry point, as it does without the condition "module". */
const ifCopied = (/** @type {string} */ id) =>
  `function $ifCopied() {\n${INSTALLED.replace(/^export .*$/m, `return installed("${id}");`)}}\n`;

// File tracers cannot follow `$load`. They do follow these functions, which never run. In an ES
// module, @vercel/nft needs the URL, and Turbopack needs `require.resolve`. Bundlers follow an import.
const TRACED = 'function $traced() { require.resolve("./traced.cjs"); }\n';
const esTraced = (/** @type {string} */ file) =>
  `function $traced() { new URL("${file}", import.meta.url); require.resolve("${file}"); }\n`;

/** The package's entry points, by the names of their files. */
const ENTRIES = {
  index: 'bobbin',
  kernels: 'bobbin/kernels',
  bullmq: 'bobbin/bullmq',
  piscina: 'bobbin/piscina',
};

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
    ? `${LOADER}${TRACED}$load(require, "./core.cjs");\n${ONCE}${importByCalls(code, '$load(require, ')}`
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

/** The ES module that gives the named exports of `piscina`, and `Piscina` as its default. */
const piscinaModule = (/** @type {string[]} */ exports, /** @type {string} */ load) =>
  `export const { ${exports.filter((name) => name !== 'default').join(', ')} } = ${load};\nexport default Piscina;\n`;

/** As with piscina, `require` gives the class, whose static members are the other exports. */
function piscinaCommonJs(/** @type {string} */ code) {
  const [, types] = /^export type \{(.*?)\}/ms.exec(readFileSync('lib/piscina.ts', 'utf8'));
  const aliases = [...types.match(/\w+/g), 'ArrayTaskQueue', 'FixedQueue'].map(
    (name) => `  type ${name} = esm.${name};\n`,
  );
  const alias = 'type Piscina<T = any, R = any> = esm.Piscina<T, R>;\n';
  return {
    code: code.replace(/^export \{.*\};$/m, '$loaded.set(__filename, (module.exports = Piscina));'),
    types: `import type * as esm from './piscina.js' with { 'resolution-mode': 'import' };
declare const Piscina: typeof esm.Piscina;
${alias}declare namespace Piscina {
  ${alias}${aliases.join('')}}
export = Piscina;
`,
  };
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
        const common =
          name === 'piscina'
            ? piscinaCommonJs(code)
            : { code, types: `export * from './${name}.js';\n` };
        this.emitFile({
          type: 'asset',
          fileName: `${name}.cjs`,
          source: toCommonJs(common.code, true),
        });
        this.emitFile({ type: 'asset', fileName: `${name}.d.cts`, source: common.types });
        // `index` only lists what the chunks export. The others have code, which must run once.
        if (name === 'piscina') code = piscinaModule(exports, '$load($require, "./piscina.cjs")');
        else if (name !== 'index')
          code = `export { ${exports.join(', ')} } from "./${name}.cjs";\n`;
      }
      file.code = importByCalls(code, '$load($require, ').replace(
        /^(#!.*\n)?/,
        (shebang) => shebang + ES_LOADER,
      );
      if (name in ENTRIES) {
        file.code = file.code.replace(/\$load\(\$require, ".*?"/g, '$&, $$ifCopied');
        file.code += esTraced(`./traced/${name}.js`) + ifCopied(ENTRIES[name]);
      }
    }
  },
};

const { output } = await build({
  input: {
    index: 'lib/index.ts',
    kernels: 'lib/kernels.ts',
    bullmq: 'lib/bullmq.ts',
    piscina: 'lib/piscina.ts',
    'piscina-worker': 'lib/piscina/worker.ts',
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
    entryFileNames: ({ name }) =>
      [...ON_DEMAND, 'piscina-worker'].includes(name) ? '[name].cjs' : '[name].js',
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
            !/[\\/](lib[\\/]((cli|bullmq|piscina)[\\/])?[\w-]+\.ts|internals\.js)$/.test(file),
        },
        // What piscina.cjs shares with piscina-worker.cjs, which must start without api.cjs.
        { name: 'piscina-common', test: /[\\/]lib[\\/]piscina[\\/]/, minShareCount: 2 },
      ],
    },
  },
});

// That entry has made core.cjs export runIsolate. A Worker starts sooner from CommonJS.
rmSync('dist/isolate.js');
writeFileSync('dist/isolate.cjs', "require('./core.cjs').runIsolate();\n");
writeFileSync('dist/child.cjs', "require('./processes.cjs').runChild();\n");

// All that may be loaded by its path. The files of one entry point alone are left to that.
const loadedByPath = readdirSync('dist').filter(
  (file) => /\.cjs$|^thread-local/.test(file) && !(file.replace('.cjs', '') in ENTRIES),
);
writeFileSync(
  'dist/traced.cjs',
  `// Nothing runs this file. It tells file tracers what the package loads.
const fs = require('node:fs');
const path = require('node:path');
require('node-gyp-build');
${loadedByPath.map((file) => `require('./${file}');`).join('\n')}
fs.readFileSync(path.join(__dirname, '../build/Release/bobbin.node'));
fs.readdirSync(path.join(__dirname, '../prebuilds'));
`,
);
// The @vercel/nft in Next.js does not look inside a .cjs file that a URL names.
mkdirSync('dist/traced');
for (const name of Object.keys(ENTRIES))
  writeFileSync(`dist/traced/${name}.js`, `import '../${name}.cjs';\n`);

// It runs in a build, and needs nothing else of the package.
await build({
  input: 'lib/webpack.ts',
  platform: 'node',
  output: { file: 'dist/webpack.cjs', format: 'cjs', comments: false },
});
writeFileSync('dist/webpack.js', "export { BobbinPlugin } from './webpack.cjs';\n");
writeFileSync('dist/webpack.d.cts', "export * from './webpack.js';\n");

// The exports that bundlers choose, by the condition "module".
mkdirSync('dist/bundled');
writeFileSync('dist/bundled/installed.js', INSTALLED);
for (const [name, id] of Object.entries(ENTRIES)) {
  const { exports } = output.find(({ fileName }) => fileName === `${name}.js`);
  const load = `installed('${id}')`;
  const code =
    name === 'piscina'
      ? piscinaModule(exports, load)
      : `export const { ${exports.join(', ')} } = ${load};\n`;
  writeFileSync(`dist/bundled/${name}.js`, `import { installed } from './installed.js';\n${code}`);
}

// `require` must give piscina's class in a bundle too, and what "module" leads to is an ES module,
// which cannot. So this file serves both Node and bundlers, and package.json's `imports` choose.
writeFileSync('dist/piscina-required.cjs', "module.exports = require('#piscina').Piscina;\n");
