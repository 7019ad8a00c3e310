// Runs every sample in the docs. The blocks of a page run in order, in one folder:
// - one whose first line is a comment that names a file is saved as that file;
// - any other is run (js, sh) or compiled (ts);
// - what follows each arrow in a page is what it prints, in order.
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { makeProject, output, root, typeCheck } from '../support/processes.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { hasWabt } from '../support/wabt.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(root, 'docs'))
    .filter((file) => file.endsWith('.md'))
    .map((file) => `docs/${file}`),
];
const read = (file) => readFileSync(join(root, file), 'utf8');
const blocksOf = (page) =>
  [...read(page).matchAll(/^```(\w*)\n(.*?)^```$/gms)].map(([, language, code]) => ({
    language,
    code,
  }));

/** This checkout's scripts are what runs the tests, so they are only looked up. */
function withoutScripts(code) {
  return code.replace(/^npm (?:run )?(\w+).*$/gm, (_, name) => {
    expect(JSON.parse(read('package.json')).scripts).toHaveProperty(name);
    return '';
  });
}

async function runBlock({ language, code }, cwd, env) {
  const file = /^(?:\/\/|\/\*|#|;;) (\w+(?:\.\w+)+)(?: \*\/)?\n/.exec(code)?.[1];
  writeFileSync(
    join(cwd, file ?? `sample.${language}`),
    language === 'sh' ? withoutScripts(code) : code,
  );
  if (file) return '';
  if (language === 'ts') return typeCheck(cwd, 'sample.ts');
  const program = { js: [process.execPath], sh: ['bash', '-e'] }[language];
  return output(program[0], [...program.slice(1), `sample.${language}`], {
    cwd,
    env,
    timeout: 600_000,
  });
}

test.for(pages)(
  'the samples of %s do what they say',
  { timeout: 900_000 },
  async (page, { skip }) => {
    const needsRedis = read(page).includes('process.env.REDIS_URL');
    skip(needsRedis && !hasRedis);
    skip(read(page).includes('```wat') && !hasWabt);
    const env = { ...process.env, REDIS_URL: needsRedis ? (await startRedis()).url : undefined };
    const cwd = makeProject();
    if (read(page).includes('npx vitest')) {
      for (const name of ['vitest', '@vitest', 'tsx', '.bin/vitest'])
        symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
    }
    if (page === 'docs/bundling.md') {
      for (const name of ['webpack', '.bin/ncc'])
        symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
    }
    const blocks = blocksOf(page);
    let printed = '';
    for (const block of blocks) printed += await runBlock(block, cwd, env);
    const promised = blocks.flatMap(({ code }) => [...code.matchAll(/→ (.*?)(?: \*\/)?$/gm)]);
    expect(printed).toBe(promised.map(([, line]) => `${line}\n`).join(''));
  },
);

// Generated, and its blocks are signatures, not samples.
const reference = readdirSync(join(root, 'docs/reference')).map((file) => `docs/reference/${file}`);

test.each([...pages, ...reference])('the links of %s lead somewhere', (page) => {
  const prose = read(page).replace(/^```.*?^```$/gms, '');
  const targets = [...prose.matchAll(/\]\((?!https:)([^)#]+)/g)].map(([, target]) => target);
  expect(targets.filter((target) => !existsSync(join(root, dirname(page), target)))).toEqual([]);
});
