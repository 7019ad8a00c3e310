// bobbin/webpack. webpack copies the file that a `new URL` names, and leaves out what that imports.
import { createHash } from 'node:crypto';
import { parse, relative } from 'node:path';
import { promisify, types } from 'node:util';
import type { Compilation, Compiler, NormalModule, PathData } from 'webpack';
import { invalid } from './util/errors.js';

const NAME = 'BobbinPlugin';

/** The options of {@link BobbinPlugin}. */
export interface BobbinPluginOptions {
  /** Which paths are task modules. By default, all JavaScript and TypeScript that a URL names. */
  test?: RegExp | undefined;
}

/**
 * A webpack plug-in that makes an entry of each module that `new URL('./tasks.js', import.meta.url)`
 * names, and points the URL at it.
 */
export class BobbinPlugin {
  private readonly test: RegExp;

  /**
   * Makes the plug-in, for a config's `plugins`.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT` if `test` is not a RegExp
   */
  constructor(options: BobbinPluginOptions = {}) {
    if (typeof options !== 'object' || options === null || types.isRegExp(options))
      throw invalid('options', 'an object', options);
    const { test = /\.[cm]?[jt]sx?$/ } = options;
    if (!types.isRegExp(test)) throw invalid('test', 'a RegExp', test);
    this.test = new RegExp(test, test.flags.replace(/[gy]/g, '')); // which would remember a position
  }

  /** webpack calls this. */
  apply(compiler: object): void {
    bundleTaskModules(compiler as Compiler, this.test);
  }
}

function bundleTaskModules(compiler: Compiler, test: RegExp): void {
  const { EntryPlugin, library } = compiler.webpack;
  const isModule = () => Boolean(compiler.options.output.module);
  const libraryType = () => (isModule() ? 'module' : 'commonjs2');

  /** Modules of two folders may have one name. The extension holds whatever package.json says. */
  function filenameOf({ resource }: NormalModule): string {
    const path = relative(compiler.context, resource).replaceAll('\\', '/');
    const hash = createHash('sha256').update(path).digest('hex').slice(0, 8);
    return `${parse(path).name.replace(/[^\w-]/g, '_')}.${hash}.${isModule() ? 'mjs' : 'cjs'}`;
  }

  const generator = {
    emit: false,
    filename: ({ module }: PathData) => filenameOf(module as NormalModule),
  };
  compiler.options.module.rules.push({
    dependency: 'url',
    test,
    type: 'asset/resource',
    generator,
  });

  function addEntry(compilation: Compilation, module: NormalModule): Promise<unknown> {
    const filename = filenameOf(module);
    const options = {
      name: filename,
      filename,
      library: { type: libraryType() },
      runtime: false as const,
    };
    const dependency = EntryPlugin.createDependency(module.resource, options);
    return promisify(compilation.addEntry).call(compilation, compiler.context, dependency, options);
  }

  // The output's format is known only once webpack has applied its defaults.
  compiler.hooks.initialize.tap(NAME, () => {
    new library.EnableLibraryPlugin(libraryType()).apply(compiler);
  });
  compiler.hooks.finishMake.tapPromise(NAME, async (compilation) => {
    // The set grows meanwhile, since a task module may name another.
    for (const module of compilation.modules as Set<NormalModule>) {
      if (module.type !== 'asset/resource') continue;
      const references = [...compilation.moduleGraph.getIncomingConnections(module)];
      const isNamedByUrl = references.some(({ dependency }) => dependency?.category === 'url');
      if (isNamedByUrl && test.test(module.nameForCondition() ?? ''))
        await addEntry(compilation, module);
    }
  });
}
