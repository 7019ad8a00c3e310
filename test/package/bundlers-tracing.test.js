// Serverless platforms and Next.js deploy only the files that @vercel/nft finds.
import { cpSync, mkdirSync, readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { nodeFileTrace } from '@vercel/nft';
import { expect, test } from 'vitest';
import { PRINTED, program } from '../support/bundling.js';
import { cleanExit, installCopy, makeFolder, root, run } from '../support/processes.js';

test.each(['a prebuild', 'a build from source'])(
  'the files that are traced from a program, with %s, are enough to run it',
  async (addon) => {
    const base = installCopy(makeFolder(program()));
    if (addon !== 'a prebuild') {
      const at = (path) => join(base, 'node_modules/bobbin', path);
      mkdirSync(at('build/Release'), { recursive: true });
      const prebuild = `prebuilds/${process.platform}-${process.arch}/node.napi.node`;
      renameSync(at(prebuild), at('build/Release/bobbin.node'));
    }
    const { fileList } = await nodeFileTrace([join(base, 'src/main.js')], { base });
    const deployed = makeFolder();
    for (const file of fileList) cpSync(join(base, file), join(deployed, file));
    expect(await run(process.execPath, [join(deployed, 'src/main.js')])).toEqual(
      cleanExit(PRINTED),
    );
  },
);

test('each entry point, imported or required, leads to all that it may load', async () => {
  const names = ['index', 'kernels', 'piscina', 'bullmq'];
  const idOf = (name) => (name === 'index' ? 'bobbin' : `bobbin/${name}`);
  const sources = names.flatMap((name) => [
    [`${name}.mjs`, `import '${idOf(name)}';`],
    [`${name}.cjs`, `require('${idOf(name)}');`],
  ]);
  const otherPrebuild = 'node_modules/bobbin/prebuilds/darwin-arm64/node.napi.armv8.node';
  const base = installCopy(makeFolder({ ...Object.fromEntries(sources), [otherPrebuild]: '' }));
  const isEntry = new RegExp(`^(${names.join('|')}|piscina-required|webpack|cli|internals)\\.`);
  const shared = readdirSync(join(root, 'dist')).filter(
    (file) => /\.c?js$/.test(file) && !isEntry.test(file),
  );
  expect(shared).toContain('child.cjs');
  const cache = {};
  for (const [file] of sources) {
    const { fileList } = await nodeFileTrace([join(base, file)], { base, cache });
    const needed = [...shared, file.replace('.mjs', '.cjs')]
      .map((each) => `node_modules/bobbin/dist/${each}`)
      .concat(otherPrebuild, 'node_modules/node-gyp-build/node-gyp-build.js');
    expect([file, needed.filter((each) => !fileList.has(each))]).toEqual([file, []]);
  }
});
