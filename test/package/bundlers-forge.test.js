// The settings are those that Electron Forge 7.11's templates and plug-ins give the main process.
// The packaged app runs in Electron if there is one, and otherwise in Node, without its archive.
import { cpSync, readFileSync } from 'node:fs';
import { builtinModules, createRequire } from 'node:module';
import { join } from 'node:path';
import { createPackage } from '@electron/asar';
import { build as vite } from 'vite';
import { expect, test } from 'vitest';
import { failureWith, PRINTED, program, runWebpack } from '../support/bundling.js';
import { electron, runElectron } from '../support/electron.js';
import { installCopy, makeFolder, output, root, run } from '../support/processes.js';

const require = createRequire(import.meta.url);

const templates = {
  Vite: {
    main: '.vite/build/main.js',
    tasks: `__dirname + '/tasks.js'`,
    async build(root) {
      for (const entry of ['src/main.js', 'src/tasks.js']) {
        await vite({
          root,
          logLevel: 'error',
          resolve: { conditions: ['node'], mainFields: ['module', 'jsnext:main', 'jsnext'] },
          build: {
            emptyOutDir: false,
            outDir: '.vite/build',
            minify: true,
            lib: { entry, fileName: () => '[name].js', formats: ['cjs'] },
            rollupOptions: { external: builtinModules.flatMap((name) => [name, `node:${name}`]) },
          },
        });
      }
    },
  },
  webpack: {
    main: '.webpack/main/index.js',
    build: (context) =>
      runWebpack({
        context,
        mode: 'production',
        target: 'electron-main',
        devtool: 'source-map',
        entry: './src/main.js',
        plugins: [new (require('bobbin/webpack').BobbinPlugin)()],
        output: {
          path: join(context, '.webpack/main'),
          filename: 'index.js',
          libraryTarget: 'commonjs2',
        },
        node: { __dirname: false, __filename: false },
        module: {
          rules: [
            {
              test: /[/\\]node_modules[/\\].+\.(m?js|node)$/,
              parser: { amd: false },
              use: {
                loader: require.resolve('@vercel/webpack-asset-relocator-loader'),
                options: { outputAssetBase: 'native_modules' },
              },
            },
          ],
        },
      }),
  },
};

/** Copies what `packagerConfig.ignore` lets through. It gets paths that start at the project. */
function packaged(project, ignore) {
  const app = makeFolder();
  const filter = (file) => !ignore(file.slice(project.length));
  cpSync(project, app, { recursive: true, filter });
  return app;
}

const [, documented] = /^ *ignore: (.*),$/m.exec(
  readFileSync(join(root, 'docs/bundling.md'), 'utf8'),
);

test.each(Object.keys(templates))(
  "an app from Forge's %s template runs when packaged, or names the setting",
  async (name) => {
    const { main, tasks, build } = templates[name];
    const manifest = JSON.stringify({ name: 'app', main });
    const files = { ...program(tasks), 'package.json': manifest };
    const project = installCopy(makeFolder(files));
    await build(project);

    const bare = packaged(project, (file) => file && !/^\/\.(vite|webpack)/.test(file));
    expect(await run(process.execPath, [join(bare, main)])).toMatchObject(
      failureWith('packagerConfig.ignore'),
    );

    const app = packaged(project, new Function(`return ${documented}`)());
    const archive = join(makeFolder(), 'app.asar');
    if (electron) await createPackage(app, archive);
    const result = await (electron ? runElectron(archive) : run(process.execPath, [app]));
    expect(result, result.stderr).toMatchObject({ code: 0, stdout: PRINTED });
  },
);

test("the types are found with the templates' tsconfig.json", async () => {
  const compilerOptions = {
    target: 'ES6',
    module: 'commonjs',
    moduleResolution: 'node',
    baseUrl: '.',
    esModuleInterop: true,
    noImplicitAny: true,
    skipLibCheck: true,
    typeRoots: [join(root, 'node_modules/@types')],
    types: ['node'],
  };
  const cwd = installCopy(
    makeFolder({
      'tsconfig.json': JSON.stringify({ compilerOptions }),
      'main.ts': `import { isolated, ThreadPool } from 'bobbin';
        import { sum } from 'bobbin/kernels';
        import Piscina from 'bobbin/piscina';
        import { BobbinPlugin } from 'bobbin/webpack';
        export const made = [new Piscina(), new BobbinPlugin()];
        const pool = new ThreadPool();
        export const total: PromiseLike<number> = pool.submitTask(sum.with(new Float64Array(1)));
        // @ts-expect-error
        isolated((n: number) => n).with('1');`,
    }),
  );
  // TypeScript 7 has dropped this `moduleResolution`. attw brings a TypeScript 5.
  const attw = createRequire(require.resolve('@arethetypeswrong/core/package.json'));
  const tsc = attw.resolve('typescript/bin/tsc');
  expect(await output(process.execPath, [tsc, '--noEmit'], { cwd })).toBe('');
});
