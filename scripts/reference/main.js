// Generates docs/reference from the declarations in dist/, one page for each entry point.
// With --check, it writes nothing, and fails if a page is out of date. Either way, it fails if a
// public name or member has no doc comment, or a {@link} leads nowhere.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Application, Converter, ReflectionKind } from 'typedoc';
import { CompactTheme } from './theme.js';

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));

const committed = 'docs/reference';
const generated = 'out/reference';
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const app = await Application.bootstrapWithPlugins({
  options: 'scripts/reference/typedoc.jsonc',
  entryPoints: Object.values(exports).flatMap(({ types }) => types ?? []),
  out: generated,
});
app.renderer.defineTheme('compact', CompactTheme);

/** A member is documented once, where it is declared, unless that is a base class with no page. */
const isRepeated = ({ inheritedFrom, parent }) =>
  inheritedFrom && (inheritedFrom.reflection || parent.kindOf(ReflectionKind.Interface));

/** TypeDoc lists a constructor even for a class that declares none, or only an internal one. */
const isImplicit = (member) =>
  member.kindOf(ReflectionKind.Constructor) &&
  member.project.getSymbolIdFromReflection(member.signatures[0])?.packageName !== 'bobbin';

function tidy({ project }) {
  project.getChildByName('index').name = 'bobbin';
  const members = project.getReflectionsByKind(
    ReflectionKind.SomeMember | ReflectionKind.Constructor,
  );
  for (const member of members.filter((each) => isRepeated(each) || isImplicit(each)))
    project.removeReflection(member);
}
// By this priority, TypeDoc has worked out inheritance, but not yet groups or links.
app.converter.on(Converter.EVENT_RESOLVE_END, tidy, -50);

const project = await app.convert();
if (!project) process.exit(1);
app.validate(project);
await app.generateOutputs(project);
rmSync(join(generated, 'README.md'), { force: true }); // a list of the entry points
if (app.logger.hasErrors() || app.logger.hasWarnings()) process.exit(1);

const pagesIn = (folder) => (existsSync(folder) ? readdirSync(folder) : []);
const read = (...path) => existsSync(join(...path)) && readFileSync(join(...path), 'utf8');

if (process.argv.includes('--check')) {
  for (const page of new Set([...pagesIn(generated), ...pagesIn(committed)])) {
    if (read(generated, page) === read(committed, page)) continue;
    console.error(`${committed}/${page} is out of date. Run \`npm run docs\``);
    process.exitCode = 1;
  }
} else {
  rmSync(committed, { recursive: true, force: true });
  cpSync(generated, committed, { recursive: true });
}
