// Runs inside an application's bundle. A bundler would follow an import, so there is none.

/**
 * The file that this code runs from. Bundlers replace `__filename` and `import.meta.url`, some with
 * a path of the machine that built the bundle, but they cannot change what the stack says.
 */
export function bundleFile(): string {
  const { isAbsolute, join } = process.getBuiltinModule('node:path');
  const { fileURLToPath } = process.getBuiltinModule('node:url');
  const { prepareStackTrace, stackTraceLimit } = Error;
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: NodeJS.CallSite[]) => frames);
  Reflect.set(Error, 'stackTraceLimit', 20);
  const stack: unknown = new Error().stack;
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  // A development build may run each module by `eval`, whose frames have no file.
  for (const frame of Array.isArray(stack) ? (stack as NodeJS.CallSite[]) : []) {
    const name = frame.getFileName() ?? '';
    if (name.startsWith('file:')) return fileURLToPath(name);
    if (isAbsolute(name)) return name;
  }
  // A page of Electron's that came from a server, or a process whose `Error` is frozen.
  return process.argv[1] && isAbsolute(process.argv[1])
    ? process.argv[1]
    : join(process.cwd(), 'index.js');
}
