// How the package's entry points load its code, which is CommonJS. scripts/bundle.js puts this at the
// top of each. An `import` of CommonJS would first scan all of its source for exports, and a bundler
// would follow a plain `require`.

/** `ifCopied` gives the exports in case a bundler has copied the entry point away from `file`. */
export function load(require: NodeJS.Require, file: string, ifCopied?: () => unknown): unknown {
  try {
    return require(file);
  } catch (thrown) {
    try {
      require.resolve(file);
    } catch {
      if (ifCopied) return ifCopied();
      const error = new Error(
        "Cannot load Bobbin's addon. Bobbin seems to have been copied into a bundle. Mark `bobbin` as external, and ship it in node_modules",
        { cause: thrown },
      );
      throw Object.assign(error, { name: 'BobbinError', code: 'ERR_BOBBIN_LOAD' });
    }
    throw thrown;
  }
}
