// What the public headers offer, as clang sees them on x64: functions, constants and layouts.
import { execFileSync } from 'node:child_process';

/** These are array elements or fields of other structs, so they cannot grow. */
const FIXED = ['bobbin_arg', 'bobbin_times'];

/** @param {string} header @param {string[]} flags */
const clang = (header, ...flags) =>
  execFileSync('clang-19', ['-I', 'native/include', ...flags, `native/include/bobbin/${header}`], {
    encoding: 'utf8',
    maxBuffer: 1e9,
  });

/** @param {string} header @param {string[]} flags */
const dump = (header, ...flags) =>
  clang(header, '-fsyntax-only', ...flags.flatMap((flag) => ['-Xclang', flag]));

const isPublic = (name = '') => /^bobbin_.*[^_]$/i.test(name);

/** @param {Record<string, any>} node @returns {string | undefined} */
const constantIn = (node) => node.value ?? (node.inner && constantIn(node.inner[0]));

function* declarations() {
  for (const { kind, name, type, inner = [] } of JSON.parse(dump('pool.h', '-ast-dump=json'))
    .inner) {
    if (kind === 'FunctionDecl' && isPublic(name)) yield `function ${name}: ${type.qualType}`;
    if (kind === 'TypedefDecl' && isPublic(name)) yield `typedef ${name}: ${type.qualType}`;
    let next = 0;
    for (const constant of inner.filter((each) => each.kind === 'EnumConstantDecl')) {
      const given = constant.inner?.find((each) => each.kind.endsWith('Expr'));
      if (given) next = Number(constantIn(given));
      if (isPublic(constant.name)) yield `constant ${constant.name} = ${next++}`;
    }
  }
}

function* macros() {
  for (const [, name, rest] of clang('pool.h', '-dM', '-E').matchAll(/^#define (\w+)(.*)/gm)) {
    if (!isPublic(name) || name.endsWith('_H')) continue;
    // The errors' numbers are among the constants, and the version changes with each release.
    yield `macro ${name}${/^BOBBIN_(ERRORS|VERSION_)/.test(name) ? '' : rest}`;
  }
}

function* layouts() {
  const records = dump('pool.h', '-fdump-record-layouts-complete').split('***');
  for (const record of records) {
    const name = /\| struct (\w+)/.exec(record)?.[1];
    if (!isPublic(name)) continue;
    for (const [, offset, field] of record.matchAll(/(\d+) \| {3}(\S.*)/g))
      yield `struct ${name} ${offset.padStart(3)}: ${field}`;
    if (FIXED.includes(name)) yield `struct ${name} ${/sizeof=\d+/.exec(record)}`;
  }
}

function* wrapper() {
  const json = dump('pool.hpp', '-std=c++17', '-ast-dump=json', '-ast-dump-filter=bobbin::');
  for (const declared of json.split(/(?<=^})\n(?={)/m).map((each) => JSON.parse(each))) {
    if (declared.name === 'detail') continue;
    if (/^(TypeAlias|TypeAliasTemplate|Var|Enum)Decl$/.test(declared.kind))
      yield `name bobbin::${declared.name}`;
    const type = [declared, ...(declared.inner ?? [])].find(
      (each) => each.kind === 'CXXRecordDecl' && each.tagUsed === 'class',
    );
    let open = false;
    for (const { kind, access, name, isImplicit } of type?.inner ?? []) {
      if (kind === 'AccessSpecDecl') open = access === 'public';
      // Clang spells a conversion, or an inherited constructor, with its template's arguments.
      else if (open && name && !isImplicit)
        yield `class bobbin::${type.name}::${name.replace(/<.*type-parameter.*/, '')}`;
    }
  }
}

/** @returns {string[]} */
export const nativeSurface = () => [...declarations(), ...macros(), ...layouts(), ...wrapper()];
