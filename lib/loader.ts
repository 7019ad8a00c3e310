// How the package's ES modules load its code, which is CommonJS. scripts/bundle.js puts this at the
// top of each. An `import` of CommonJS would first scan all of its source for exports.

export function load(file: string): unknown {
  // A bundler that copies this into CommonJS leaves no URL.
  const url: string | undefined = import.meta.url;
  const require = process.getBuiltinModule('node:module').createRequire(url ?? process.execPath);
  try {
    return require(file);
  } catch (cause) {
    if ((cause as { code?: unknown }).code !== 'MODULE_NOT_FOUND') throw cause;
    const error = new Error(
      "Cannot load Bobbin's addon. Bobbin seems to have been copied into a bundle. Mark `bobbin` as external, and ship it in node_modules",
      { cause },
    );
    throw Object.assign(error, { name: 'BobbinError', code: 'ERR_BOBBIN_LOAD' });
  }
}
