// How an app is written, packed and ended.
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { electron, runElectron } from '../support/electron.js';
import { installCopy, makeFolder } from '../support/processes.js';
import { install, launch, manual, pack } from './launch.js';

/** A copy of Electron with its first fuse off, as a packer would make it. */
function withoutRunAsNode() {
  const folder = makeFolder();
  const [home, name] = [dirname(electron), basename(electron)];
  for (const file of readdirSync(home).filter((file) => file !== name))
    symlinkSync(join(home, file), join(folder, file));
  const binary = readFileSync(electron);
  const sentinel = 'dL7pKGdnNz796PbbjQWNKmHXBZaB9tsX';
  binary.write('0', binary.indexOf(sentinel) + sentinel.length + 2);
  writeFileSync(join(folder, name), binary, { mode: 0o755 });
  return join(folder, name);
}

describe.skipIf(!electron)('an Electron app', () => {
  test('made of the samples in docs/electron.md prints what they say', async () => {
    const samples = [...manual.matchAll(/^```js\n(\/\/ (\S+)\n.*?)^```$/gms)];
    const app = makeFolder({
      'package.json': '{ "type": "module", "main": "main.js" }',
      ...Object.fromEntries(samples.map(([, code, name]) => [name, code])),
    });
    const { code, stdout, stderr } = await runElectron(installCopy(app));
    expect(code, stdout + stderr).toBe(0);
    expect(stdout.split('\n')).toContain(/\/\/ prints (.*)/.exec(manual)[1]);
  });

  test('outlives an isolate that passes its resourceLimits, and app.exit() cancels a kernel', async () => {
    const { code, results, log } = await launch(await install(), 'heap,busy', { args: ['--exit'] });
    const recovered = ['ERR_BOBBIN_THREAD_LOST', 3];
    expect({ code, ...results }, log).toEqual({
      code: 0,
      heap: { thread: recovered, process: recovered },
      'kernel at a quit': 'cancelled',
    });
  });

  test.skipIf(process.platform !== 'linux')(
    "with the runAsNode fuse off has threads, and runtime: 'process' names the fuse",
    async () => {
      const { results, log } = await launch(await install(), 'fuse', {
        program: withoutRunAsNode(),
      });
      expect(results.fuse, log).toEqual({
        thread: 3,
        process: {
          code: 'ERR_BOBBIN_THREAD_LOST',
          message: expect.stringMatching(/runAsNode fuse.*utility process/),
        },
      });
    },
  );

  test('that leaves a plug-in in its archive is told what to configure', async () => {
    const { results, log } = await launch(await pack(await install(), '*.{node,so}'), 'dylib');
    expect(results.dylib?.failed, log).toMatch(/Cannot load the plug-in .*dylib.*asarUnpack/);
  });
});

test('docs/electron.md gives every packer the same pattern', () => {
  expect(manual).toContain(`--unpack '${/unpack: '(.*?)'/.exec(manual)[1]}'`);
  expect(manual).toContain(`"asarUnpack": "**/${/unpack: '(.*?)'/.exec(manual)[1]}"`);
});
