// Compilers, bundlers and test runners rewrite a function to call helpers that they define outside
// it. An isolate supplies those that it can know by their names.

function keepName(fn: object, value: string): object {
  return Object.defineProperty(fn, 'name', { value, configurable: true });
}

/** Istanbul's counters of statements, functions and branches. Nothing reads what is counted here. */
function makeCounters(): () => object {
  const arms: number[] = [];
  const counters = { s: [], f: [], b: new Proxy({}, { get: () => arms }) };
  return () => counters;
}

function helperCalled(name: string): unknown {
  if (name.startsWith('__name')) return keepName; // esbuild's --keep-names, and so tsx
  if (name.startsWith('cov_')) return makeCounters(); // Jest, nyc and vitest's istanbul provider
  return (specifier: string, options?: ImportCallOptions) => import(specifier, options); // vitest
}

/** The helpers that the source calls, by name. */
export function helpersFor(source: string): Map<string, unknown> {
  const calls = /\b(?:__name\d*(?=\()|cov_[a-z\d]+(?=\(\)\.[sfb]\[)|__vite_ssr_dynamic_import__)/g;
  return new Map([...new Set(source.match(calls))].map((name) => [name, helperCalled(name)]));
}

/** How the common tools name their helpers, and a module's imports. */
const GENERATED =
  /^(__(?!dirname$|filename$)\w|import_|cov_|_(interop|async|await|object|sliced|ts_))|__WEBPACK_|[a-z]_\d+$/;

function isMinified(source: string): boolean {
  const code = source.replace(/(["'`])(?:\\.|(?!\1)[^\\])*\1/g, '""');
  return !/(=>|[,;{)=])\s/.test(code);
}

/** Whether a tool seems to have put the variable `name` in the source. */
export function isRewritten(source: string, name: string): boolean {
  return GENERATED.test(name) || (name.length <= 3 && isMinified(source));
}
