import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { isolated, loadTasks } from 'bobbin';
import { describe, expect, test } from 'vitest';
import { dependent, doublers, sourceless } from '../fixtures/values-sources.js';
import { cleanExit, makeFolder, makeProject, output, root, run } from '../support/processes.js';
import { cells, error, makePool, until } from '../support/tools.js';

const DOUBLE = 'export const double = (x) => x * 2;';

const later = (value) => `new Promise(setImmediate).then(() => (${value}))`;
const makeModule = (name, text) => join(makeFolder({ [name]: text }), name);
const threadId = isolated(() => process.getBuiltinModule('node:worker_threads').threadId);

describe('loadTasks', () => {
  test.each([
    ['an ES export', 'a.mjs', DOUBLE, 'double'],
    ['an ES default', 'a.mjs', 'export default (x) => x * 2', 'default'],
    ['an export after a top-level await', 'a.mjs', `await null; ${DOUBLE}`, 'double'],
    [
      'an export before a member of the default',
      'a.mjs',
      `${DOUBLE} export default { double() {} }`,
      'double',
    ],
    ['a CommonJS export', 'a.cjs', 'exports.double = (x) => x * 2', 'double'],
    ['a computed CommonJS export', 'a.js', 'exports["dou" + "ble"] = (x) => x * 2', 'double'],
    ['a function that is module.exports', 'a.cjs', 'module.exports = (x) => x * 2', 'default'],
    [
      'a default compiled to CommonJS',
      'a.cjs',
      'exports.__esModule = true; exports.default = (x) => x * 2',
      'default',
    ],
    [
      'a method of module.exports',
      'a.cjs',
      'module.exports = { k: 2, by(x) { return x * this.k } }',
      'by',
    ],
    [
      'a method of an exported instance',
      'a.cjs',
      'module.exports = new (class { k = 2; by(x) { return x * this.k } })()',
      'by',
    ],
    [
      'a promised CommonJS export',
      'a.cjs',
      `module.exports = ${later('{ k: 2, by(x) { return x * this.k } }')}`,
      'by',
    ],
    [
      'a member of a promised default',
      'a.mjs',
      `export default ${later('{ catch: (x) => x * 2 }')}`,
      'catch',
    ],
    ['a promised default', 'a.mjs', `export default ${later('(x) => x * 2')}`, 'default'],
    ['a promised ES export', 'a.mjs', `export const by = ${later('(x) => x * 2')}`, 'by'],
    [
      'a promised module',
      'a.cjs',
      `module.exports = import('data:text/javascript,${DOUBLE}')`,
      'double',
    ],
    [
      'a member of a promised default compiled to CommonJS',
      'a.cjs',
      `exports.__esModule = true; exports.default = ${later('{ by: (x) => x * 2 }')}`,
      'by',
    ],
    [
      'an export beside a default that never settles',
      'a.mjs',
      `${DOUBLE} export default new Promise(() => {})`,
      'double',
    ],
  ])('runs %s', async (_, file, text, name) => {
    const tasks = loadTasks(makeModule(file, text));
    expect(await makePool(1).submitTask(tasks[name].with(21))).toBe(42);
  });

  test('takes absolute and relative paths and URLs, whatever characters they hold', async () => {
    const pool = makePool(1);
    for (const name of ['plain.mjs', `a b#c?d%20e%&'"é🧵.mjs`]) {
      const path = makeModule(name, DOUBLE);
      const url = pathToFileURL(path);
      for (const module of [path, relative('.', path), url, url.href, `${url}?v=2`])
        expect(await pool.submitTask(loadTasks(module).double.with(21))).toBe(42);
    }
  });

  test('refuses what names no module, at the call', () => {
    for (const module of [undefined, '', 5, {}, 'a\0b'])
      expect(() => loadTasks(module)).toThrow(error('INVALID_ARGUMENT', /the module/));
  });

  test('a missing module rejects with its path, and loads once it exists', async () => {
    const pool = makePool(1);
    const path = join(makeFolder(), 'late.mjs');
    const work = loadTasks(path).double.with(21);
    await expect(pool.submitTask(work)).rejects.toEqual(error('LOAD', /late\.mjs: .*no such file/));
    writeFileSync(path, DOUBLE);
    expect(await pool.submitTask(work)).toBe(42);
  });

  test('what Node cannot import rejects with ERR_BOBBIN_LOAD', async () => {
    const pool = makePool(1);
    const files = { 'a.txt': '', 'a.json': '{}', 'a\\b.mjs': DOUBLE };
    const folder = makeFolder(files);
    for (const name of ['', ...Object.keys(files)]) {
      const future = pool.submitTask(loadTasks(join(folder, name)).double);
      await expect(future, name).rejects.toEqual(error('LOAD', folder));
    }
  });

  test.each([
    ['a.mjs', 'export const one = () => {}, two = () => {}, size = 1', 'one, two'],
    ['a.cjs', 'module.exports = { one() {}, ["t" + "wo"]() {}, size: 1 }', 'one, two'],
    ['b.cjs', 'module.exports = new (class { size = 1; one() {} })()', 'one'],
    ['c.cjs', 'module.exports = () => {}', 'default'],
    ['b.mjs', '', 'none'],
    ['d.cjs', `module.exports = ${later('{ one() {}, size: 1 }')}`, 'one'],
  ])('a missing export of %s rejects, naming those that exist', async (file, text, names) => {
    const pool = makePool(1);
    const tasks = loadTasks(makeModule(file, text));
    for (const name of ['three', 'size', 'toString', 'constructor', 'call']) {
      const why = new RegExp(`called ${name}\\. It has ${names}(, module.exports)?$`, 'm');
      await expect(pool.submitTask(tasks[name])).rejects.toEqual(error('LOAD', why));
    }
  });

  test.each([
    ['throws', 'a.mjs', 'throw new RangeError("no config")', { name: 'RangeError' }],
    ['throws', 'a.cjs', 'throw new RangeError("no config")', { name: 'RangeError' }],
    ['throws late', 'a.mjs', 'await null; throw { reason: 1 }', { reason: 1 }],
    ['exports a rejection', 'a.mjs', 'export default Promise.reject({ reason: 1 })', { reason: 1 }],
    [
      'exports a rejection',
      'a.cjs',
      'module.exports = Promise.reject({ reason: 1 })',
      { reason: 1 },
    ],
    ['does not parse', 'a.mjs', 'export const = 1', { name: 'SyntaxError' }],
    ['does not parse', 'a.cjs', 'exports.a = = 1', { name: 'SyntaxError' }],
    ['lacks an import', 'a.mjs', 'import "./gone.mjs"', { code: 'ERR_MODULE_NOT_FOUND' }],
  ])(
    'a module that %s (%s) fails each task with that error, and the isolate lives',
    async (_, file, text, expected) => {
      const pool = makePool(1);
      const { double } = loadTasks(makeModule(file, text));
      const before = await pool.submitTask(threadId);
      for (const future of [
        pool.submitTask(double),
        pool.submitTask(double),
        pool.submitLoop(0, 9, double),
      ].map((each) => each.catch((thrown) => thrown)))
        expect(await future).toMatchObject(expected);
      expect(await pool.submitTask(threadId)).toBe(before);
    },
  );

  test('a module whose own import is missing is named, and the error keeps its class and code', async () => {
    const pool = makePool(1);
    const cases = [
      ['a.mjs', 'import "./between.mjs"', Error, 'ERR_MODULE_NOT_FOUND', 'gone'],
      ['b.cjs', 'require("gone")', Error, 'MODULE_NOT_FOUND', 'gone'],
      ['c.mjs', 'import "closed/gone"', Error, 'ERR_PACKAGE_PATH_NOT_EXPORTED', 'gone'],
      ['d.mjs', 'import { gone } from "node:os"', SyntaxError, undefined, 'gone'],
    ];
    const folder = makeFolder({
      ...Object.fromEntries(cases),
      'between.mjs': 'import "gone"',
      'node_modules/closed/package.json': '{ "exports": {} }',
    });
    for (const [file, , Class, code, missing] of cases) {
      const path = join(folder, file);
      for (const module of [path, path, path.replace(/\.\w+$/, '')]) {
        const thrown = await pool.submitTask(loadTasks(module).double).catch((each) => each);
        expect([thrown.constructor, thrown.code]).toEqual([Class, code]);
        const [message] = thrown.message.split('\nIn a bundled program');
        expect(message).toBe(`Cannot load tasks from ${path}: ${thrown.cause.message}`);
        expect(thrown.cause.message).toMatch(missing);
      }
    }
  });

  test('finds a module by a package, a folder or a shorter name, unless a file has that name', async () => {
    const esm = (value) => `export const which = () => '${value}';`;
    const cjs = (value) => `exports.which = () => '${value}';`;
    const cwd = makeProject({
      'plain.js': esm('plain'),
      'common.cjs': cjs('common'),
      'folder/index.mjs': esm('index'),
      'shadow.js': esm('file'),
      'node_modules/shadow/index.js': cjs('package'),
      'node_modules/old/package.json': '{ "main": "lib/main" }',
      'node_modules/old/lib/main.js': cjs('main'),
      'node_modules/@a/new/package.json': JSON.stringify({
        name: '@a/new',
        exports: { '.': { import: './entry.mjs' }, './part': './part.mjs' },
      }),
      'node_modules/@a/new/entry.mjs': esm('entry'),
      'node_modules/@a/new/part.mjs': esm('part'),
      'broken/package.json': '{',
      'empty/notes.txt': '',
      'main.js': `import { loadTasks, ThreadLocal, isolated, ThreadPool } from 'bobbin';
        const pool = new ThreadPool(1);
        const local = new ThreadLocal(loadTasks('old').which); // it cannot wait for an import
        const found = { local: await pool.submitTask(isolated((local) => local.value).with(local)) };
        for (const name of process.argv.slice(2))
          found[name] = await pool.submitTask(loadTasks(name).which).catch((e) => e.code + e.message);
        console.log(JSON.stringify(found));`,
    });
    const refused = (why) => expect.stringMatching(`^ERR_BOBBIN_LOAD.*${why}`);
    const expected = {
      './plain': 'plain',
      [pathToFileURL(join(cwd, 'common')).href]: 'common',
      folder: 'index',
      './folder/': 'index',
      shadow: 'file',
      old: 'main',
      './node_modules/old': 'main',
      '@a/new': 'entry',
      '@a/new/part': 'part',
      './node_modules/@a/new': 'entry',
      './old': refused('no such file\n'),
      absent: refused('no such file, and no package absent'),
      '@a/new/hidden': refused('not defined by "exports"'),
      './broken': refused('package.json'),
      './empty': refused('no entry point'),
    };
    const { stdout, ...rest } = await run(process.execPath, ['main.js', ...Object.keys(expected)], {
      cwd,
    });
    expect(rest).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toEqual({ local: 'main', ...expected });
  });

  test('the module runs once in the isolate, and never on the caller', async () => {
    const path = makeModule(
      'a.cjs',
      `require('node:fs').appendFileSync(__filename + '.log', require('node:worker_threads').threadId + ';');
       exports.one = exports.two = () => {};`,
    );
    const pool = makePool(1);
    const { one, two } = loadTasks(path);
    await Promise.all([one, two, one].map((work) => pool.submitTask(work)));
    expect(readFileSync(`${path}.log`, 'utf8')).toBe(`${await pool.submitTask(threadId)};`);
  });

  test('its result can be awaited, printed and serialized without naming a task', async () => {
    const tasks = loadTasks('absent.js');
    for (const key of ['then', 'toJSON', Symbol.iterator, Symbol.toPrimitive])
      expect(tasks[key]).toBeUndefined();
    expect((await tasks) === tasks).toBe(true);
    expect([JSON.stringify(tasks), Object.keys(tasks)]).toEqual(['{}', []]);
    expect(inspect(tasks)).toBe("Tasks { module: 'absent.js' }");
  });

  test('an isolate keeps its module state, and its timers run between tasks', async () => {
    const pool = makePool(1);
    const { start, stop } = loadTasks(
      makeModule(
        'a.mjs',
        `let timer, ticks = 0;
         export function start(flags) {
           timer = setInterval(() => Atomics.load(flags, 0) && Atomics.store(flags, 1, ++ticks), 1);
         }
         export const stop = () => (clearInterval(timer), ticks);`,
      ),
    );
    const flags = cells(2);
    await pool.submitTask(start.with(flags));
    Atomics.store(flags, 0, 1);
    await until(() => Atomics.load(flags, 1) >= 3);
    expect(await pool.submitTask(stop)).toBe(flags[1]);
  });
});

describe('the parent', () => {
  const main = (module, name = 'double') => `import { loadTasks, ThreadPool } from 'bobbin';
    const work = loadTasks('./${module}').${name}.with(21);
    console.log(String(await new ThreadPool(1).submitTask(work).catch((e) => e.code + e.message)));`;
  const TYPED = `enum Factor { two = 2 }
    export const double = (x: number): number => x * Factor.two;
    export default double;`;

  function projectWithTsx(files) {
    const cwd = makeProject(files);
    symlinkSync(join(root, 'node_modules/tsx'), join(cwd, 'node_modules/tsx'));
    return cwd;
  }

  test.each([
    ['--input-type', ['--input-type=module', '-e', main('tasks.js')]],
    ['V8 flags', ['--max-old-space-size=200', '--stack-size=900', '--no-opt', 'main.js']],
    ['flags of the process', ['--title=parent', '--zero-fill-buffers', 'main.js']],
    ['--frozen-intrinsics', ['--frozen-intrinsics', '--no-warnings', 'main.js']],
  ])('may run with %s', async (_, args) => {
    const cwd = makeProject({ 'main.js': main('tasks.js'), 'tasks.js': DOUBLE });
    expect(await run(process.execPath, args, { cwd })).toEqual(cleanExit('42\n'));
  });

  test('may run under node --test', async () => {
    const cwd = makeProject({
      'tasks.js': DOUBLE,
      'a.test.js': `import { test } from 'node:test';
        import { loadTasks, ThreadPool } from 'bobbin';
        test('doubles', async (t) => {
          t.diagnostic('got ' + await new ThreadPool(1).submitTask(loadTasks('tasks.js').double.with(21)));
        });`,
    });
    expect(await output(process.execPath, ['--test', 'a.test.js'], { cwd })).toMatch('got 42');
  });

  test.each([
    ['the tsx command', ['node_modules/tsx/dist/cli.mjs'], '', 'tasks.ts', 'double'],
    ['--import tsx', ['--import', 'tsx'], '', 'tasks.ts', 'default'],
    ['tsx in NODE_OPTIONS', [], '--import=tsx', 'tasks.ts', 'double'],
    ['tsx, as CommonJS', ['--import=tsx'], '', 'tasks.cts', 'default'],
    ['tsx, by its compiled name', ['--import=tsx'], '', 'tasks.js', 'double'],
  ])('loads a TypeScript module under %s', async (_, args, NODE_OPTIONS, module, name) => {
    const cwd = projectWithTsx({
      'main.ts': main(module, name),
      'tasks.ts': TYPED,
      'tasks.cts': TYPED,
    });
    const env = { ...process.env, NODE_OPTIONS };
    expect(await output(process.execPath, [...args, 'main.ts'], { cwd, env })).toBe('42\n');
  });

  test('under tsx, gets the error of a module that it named by its compiled name', async () => {
    const cwd = projectWithTsx({
      'main.ts': main('tasks.js'),
      'tasks.ts': 'throw new Error("no config")',
    });
    expect(await output(process.execPath, ['--import=tsx', 'main.ts'], { cwd })).toBe(
      'undefinedno config\n',
    );
  });

  test('under tsx, may give isolated() a function with inner functions', async () => {
    const cwd = projectWithTsx({
      'main.ts': `import { isolated, ThreadPool } from 'bobbin';
        const work = isolated((x: number) => { const inner = () => x; return inner.name + inner(); });
        console.log(await new ThreadPool(1).submitTask(work.with(1)));`,
    });
    expect(await output(process.execPath, ['--import=tsx', 'main.ts'], { cwd })).toBe('inner1\n');
  });

  test('with tsx only installed, loads TypeScript on any Node', async () => {
    const tasks = 'export const double = (x: number) => x * 2;';
    const cwd = projectWithTsx({ 'main.js': main('tasks.js'), 'tasks.ts': tasks });
    expect(await output(process.execPath, ['main.js'], { cwd, env: {} })).toBe('42\n');
  });

  test('is told if isolated() may not compile its function', async () => {
    const source = `import { isolated } from 'bobbin';
      try { isolated(() => {}); } catch (e) { console.log(e.code, e.message); }`;
    const args = ['--disallow-code-generation-from-strings', '--input-type=module', '-e', source];
    expect(await output(process.execPath, args)).toMatch(
      /^ERR_BOBBIN_LOAD.*security policy.*loadTasks/,
    );
  });

  test('without tsx, loads TypeScript if the runtime strips types, or says what to do', async () => {
    const tasks = 'export const double = (x: number) => x * 2;';
    const cwd = makeProject({ 'main.js': main('tasks.ts'), 'tasks.ts': tasks });
    expect(await output(process.execPath, ['main.js'], { cwd })).toMatch(
      process.features.typescript ? /^42\n$/ : /^ERR_BOBBIN_LOAD.*tasks\.ts.*Compile it.*tsx/,
    );
  });
});

describe('isolated', () => {
  test.each(Object.entries(doublers))('runs %s', async (_, fn) => {
    expect(await makePool(1).submitTask(isolated(fn).with(21))).toBe(42);
  });

  test.each(Object.entries(dependent))(
    'names the outer variable of %s, and points to loadTasks',
    async (_, fn) => {
      const future = makePool(1).submitTask(isolated(fn));
      await expect(future).rejects.toEqual(error('LOAD', /outer variable outer\b.*loadTasks/));
    },
  );

  test('gives frames the file and line of the call, and their place in the function', async () => {
    const [, line] = /test\.js:(\d+)/.exec(new Error().stack);
    const work = isolated(() => {
      throw new Error('here');
    });
    const { stack } = await makePool(1)
      .submitTask(work)
      .catch((thrown) => thrown);
    expect(stack.split('\n')[1]).toMatch(`(isolated:modules.test.js@${Number(line) + 1}:2:`);
  });

  test('leaves alone a ReferenceError that comes from elsewhere', async () => {
    const work = isolated((thrown) => Promise.reject(thrown));
    const future = makePool(1).submitTask(work.with(new ReferenceError('row is not defined')));
    await expect(future).rejects.toBeInstanceOf(ReferenceError);
  });

  test.each(Object.entries(sourceless))('refuses %s at the call', (_, fn) => {
    expect(() => isolated(fn)).toThrow(error('INVALID_ARGUMENT', /stands alone.*loadTasks/));
  });

  test('refuses what is no function', () => {
    expect(() => isolated('() => 1')).toThrow(error('INVALID_ARGUMENT', /fn to be a function/));
  });
});
