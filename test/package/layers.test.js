// The tables in docs/architecture.md say what may import what. Imports of types count too.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../support/processes.js';

const lib = join(root, 'lib');
const files = readdirSync(lib, { recursive: true }).filter((file) => file.endsWith('.ts'));

const codeOf = (file) => readFileSync(join(lib, file), 'utf8').replace(/\/\*.*?\*\//gs, '');
const importsOf = new Map(
  files.map((file) => [
    file,
    [...codeOf(file).matchAll(/(?:from |import ?\(?)'(\..*)\.js'/g)].map(([, path]) =>
      relative(lib, join(lib, dirname(file), `${path}.ts`)),
    ),
  ]),
);
const imports = [...importsOf].flatMap(([from, all]) => all.map((to) => [from, to]));

/** The rows of the table under a heading. Each cell is the list of the names in it. */
function table(heading) {
  const section = readFileSync(join(root, 'docs/architecture.md'), 'utf8')
    .split(/\n#+ /)
    .find((each) => each.startsWith(heading));
  const names = (cell) => [...cell.matchAll(/`([\w.-]+)\/?`/g)].map(([, name]) => name);
  return [...section.matchAll(/^\| (`.*)\|$/gm)].map(([, row]) => row.split('|').map(names));
}

test('each file of lib/ is in a layer, and imports nothing from a higher one', () => {
  const layers = table('Layers').map(([names]) => names);
  const layerOf = (file) => layers.findIndex((names) => names.includes(file.split('/')[0]));
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(imports.length).toBeGreaterThan(files.length);
  expect(imports.filter(([from, to]) => layerOf(to) < layerOf(from))).toEqual([]);
});

test('a feature imports only the features that it is said to build on', () => {
  const featureOf = (file) => /^features\/([^/]+)/.exec(file)?.[1];
  const found = Object.fromEntries(
    files.flatMap((file) => featureOf(file) ?? []).map((name) => [name, new Set()]),
  );
  for (const [from, to] of imports.map((pair) => pair.map(featureOf)))
    if (from && to && from !== to) found[from].add(to);
  const stated = table('Features').map(([[name], , buildsOn]) => [name, new Set(buildsOn)]);
  expect(found).toEqual(Object.fromEntries(stated));
});

test('no file of lib/ is in an import cycle', () => {
  const cycles = [];
  const done = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(' → '));
    if (path.includes(file) || done.has(file)) return;
    for (const next of importsOf.get(file)) visit(next, [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect(cycles).toEqual([]);
});
