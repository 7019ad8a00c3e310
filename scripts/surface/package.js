// The names that the package's declarations offer: exports, members, options and string values.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseAst } from 'rolldown/parseAst';

/** @typedef {Record<string, any>} Node */

/** @param {string} file @returns {Node[]} */
const statementsOf = (file) => parseAst(readFileSync(file, 'utf8'), { lang: 'dts' }).body;

/** @param {Node} statement @returns {Node[]} */
function declarationsOf(statement) {
  const declared = statement.declaration ?? statement;
  return declared.declarations ?? (declared.id ? [declared] : []);
}

/**
 * The declarations of a name as a file sees it, each with the file that it is in.
 * @param {string} file @param {string} name @returns {Generator<[Node, string]>}
 */
function* find(file, name) {
  for (const statement of statementsOf(file)) {
    for (const node of declarationsOf(statement)) if (node.id.name === name) yield [node, file];
    if (!statement.source?.value.startsWith('.')) continue;
    const from = join(dirname(file), statement.source.value.replace(/js$/, 'd.ts'));
    if (statement.type === 'ExportAllDeclaration') yield* find(from, name);
    for (const { local, imported, exported } of statement.specifiers ?? []) {
      if ((exported ?? local).name === name) yield* find(from, (imported ?? local).name);
    }
  }
}

/**
 * What the files that an entry point exports from add to a name, by `declare module`.
 * @param {string} entry @param {string} name @returns {Generator<[Node, string]>}
 */
function* findAugmentations(entry, name) {
  for (const { source } of statementsOf(entry)) {
    if (!source) continue;
    const file = join(dirname(entry), source.value.replace(/js$/, 'd.ts'));
    for (const { type, body } of statementsOf(file))
      for (const node of type === 'TSModuleDeclaration' ? body.body : [])
        if (node.id.name === name) yield [node, file];
  }
}

/** Undefined if users cannot name it. @param {Node} member @returns {string | undefined} */
function nameOf({ key, computed, accessibility, static: isStatic }) {
  if (accessibility === 'private' || key.type === 'PrivateIdentifier') return;
  if (computed) return key.object?.name === 'Symbol' ? `[Symbol.${key.property.name}]` : undefined;
  return `${isStatic ? '::' : '.'}${key.name ?? key.value}`;
}

/** @param {Node} node @param {string} path @param {string} file @returns {Generator<string>} */
function* namesIn(node, path, file) {
  if (node.type === 'TSTypeParameter') return;
  for (const { literal } of node.type === 'TSUnionType' ? node.types : []) {
    if (typeof literal?.value === 'string') yield `${path} '${literal.value}'`;
  }
  const own = node.key && node.type !== 'TSMappedType' ? nameOf(node) : '';
  if (own === undefined) return;
  if (own) yield path + own;
  for (const base of [node.superClass, ...(node.extends ?? []).map((each) => each.expression)]) {
    for (const [found, where] of base ? find(file, base.name) : [])
      yield* namesIn(found, path, where);
  }
  for (const child of Object.values(node).flat()) {
    if (child?.type) yield* namesIn(child, path + own, file);
  }
}

/** @param {string} file @returns {string[]} */
function exportsOf(file) {
  return statementsOf(file).flatMap((each) => {
    if (each.type === 'ExportAllDeclaration')
      return exportsOf(join(dirname(file), each.source.value.replace(/js$/, 'd.ts')));
    if (each.type !== 'ExportNamedDeclaration') return [];
    return [
      ...each.specifiers.map((one) => one.exported.name),
      ...declarationsOf(each).map((one) => one.id.name),
    ];
  });
}

/** @returns {Generator<string>} */
export function* packageSurface() {
  const { name, exports, bin } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const command of Object.keys(bin)) yield `command ${command}`;
  for (const [entry, { types }] of Object.entries(exports)) {
    const module = name + entry.slice(1);
    yield `module ${module}`;
    for (const each of types ? exportsOf(types) : []) {
      yield `${module} ${each}`;
      for (const [node, file] of [...find(types, each), ...findAugmentations(types, each)])
        yield* namesIn(node, `${module} ${each}`, file);
    }
  }
}
