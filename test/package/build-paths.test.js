// Windows and macOS cannot be run here, so these check what the build tools are told to do there.
import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { makeFolder, output, root } from '../support/processes.js';

const require = createRequire(import.meta.url);

const onPath = (name) =>
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);

/** An environment in which these shell scripts stand in for programs. */
function withPrograms(scripts) {
  const files = Object.entries(scripts).map(([name, code]) => [name, `#!/bin/sh\n${code}\n`]);
  const folder = makeFolder(Object.fromEntries(files));
  for (const [name] of files) chmodSync(join(folder, name), 0o755);
  return { ...process.env, PATH: folder + delimiter + process.env.PATH };
}

test.each([
  ['darwin', 'arm64', 'node.napi.armv8.node'],
  ['win32', 'x64', 'node.napi.node'],
])('the prebuild for %s-%s is %s, as @electron/rebuild expects', async (platform, arch, name) => {
  const cwd = makeFolder({ 'package.json': '{}' });
  const env = {
    ...withPrograms({ gyp: 'mkdir -p build/Release && touch build/Release/bobbin.node' }),
    PREBUILD_NODE_GYP: 'gyp',
    PREBUILD_STRIP_BIN: 'true',
    PREBUILD_PLATFORM: platform,
    PREBUILD_ARCH: arch,
    npm_config_platform: platform,
    npm_config_arch: arch,
    ARM_VERSION: undefined,
  };
  await output(process.execPath, [join(root, 'scripts/prebuilds.js')], { cwd, env });
  const find = `require(${JSON.stringify(require.resolve('node-gyp-build'))}).path('.')`;
  expect(await output(process.execPath, ['-p', find], { cwd, env })).toBe(
    `${join(cwd, 'prebuilds', `${platform}-${arch}`, name)}\n`,
  );
});

test("on macOS, node-gyp compiles with RTTI and exceptions, so a kernel's can be caught", async ({
  skip,
}) => {
  const nodeGyp = join(dirname(realpathSync(onPath('npm'))), '../node_modules/node-gyp');
  const common = join(dirname(realpathSync(onPath('node'))), '../include/node/common.gypi');
  skip(!existsSync(nodeGyp) || !existsSync(common), "it needs npm's node-gyp and Node's headers");
  const cwd = makeFolder();
  for (const file of [
    'binding.gyp',
    'package.json',
    'scripts/gyp-sources.js',
    'native/sources.txt',
    'node_modules/node-addon-api',
  ])
    cpSync(join(root, file), join(cwd, file), { recursive: true });
  const env = withPrograms({
    xcodebuild: "printf 'Xcode 15.0\\nBuild version 15A240d\\n'",
    xcrun: 'echo /sdk',
  });
  const flags = [`--nodedir=${join(common, '../../..')}`, '--', '-f', 'make-mac'];
  await output(process.execPath, [join(nodeGyp, 'bin/node-gyp.js'), 'configure', ...flags], {
    cwd,
    env,
  });
  const makefile = readFileSync(join(cwd, 'build/bobbin.target.mk'), 'utf8');
  expect(makefile).toMatch('native/os/macos.o');
  expect(makefile).toMatch('-std=c++20');
  expect(makefile).not.toMatch(/-fno-rtti|-fno-exceptions/);
});

test('for MSVC, CMake makes node.lib, and links the addon so that Electron can load it', async ({
  skip,
}) => {
  const compiler = onPath('clang-cl-19');
  skip(!compiler || !onPath('ninja'), 'it needs clang-cl and Ninja');
  const out = makeFolder();
  // In place of lib.exe. CMake's checks of the compiler read the one object that they archive.
  const env = withPrograms({
    lib: `echo "$@" >> ${out}/lib.log
      for word; do case $word in /out:*) archive=$(echo "$word" | cut -c6-);; esac; done
      [ ! -f "$word" ] || cp "$word" "$archive"`,
  });
  const { def_paths, include_dir } = require('node-api-headers');
  // What cmake-js defines on Windows. Nothing is compiled, since that needs Microsoft's headers.
  const settings = {
    CMAKE_JS_INC: include_dir,
    CMAKE_JS_LIB: join(out, 'node.lib'),
    CMAKE_JS_NODELIB_DEF: def_paths.node_api_def,
    CMAKE_JS_NODELIB_TARGET: join(out, 'node.lib'),
    CMAKE_SYSTEM_NAME: 'Windows',
    CMAKE_AR: join(env.PATH.split(delimiter)[0], 'lib'),
    CMAKE_LINKER: onPath('true'),
    CMAKE_MT: onPath('true'),
    CMAKE_RC_COMPILER: onPath('true'),
    CMAKE_C_COMPILER: compiler,
    CMAKE_CXX_COMPILER: compiler,
    CMAKE_TRY_COMPILE_TARGET_TYPE: 'STATIC_LIBRARY',
  };
  const defines = Object.entries(settings).map(([name, value]) => `-D${name}=${value}`);
  await output('cmake', ['-G', 'Ninja Multi-Config', '-S', root, '-B', out, ...defines]);
  expect(readFileSync(join(out, 'lib.log'), 'utf8')).toMatch(
    `/def:${def_paths.node_api_def} /out:${out}/node.lib /machine:x64`,
  );
  const steps = readFileSync(join(out, 'CMakeFiles/impl-Release.ninja'), 'utf8').split('\n\n');
  const link = steps.find((step) => /^build \S*bobbin\.node\b.*LINKER/m.test(step));
  expect(link).toMatch('TARGET_FILE = build/Release/bobbin.node');
  expect(link).toMatch('TARGET_IMPLIB = Release/addon.lib');
  for (const part of ['/DELAYLOAD:node.exe', 'delayimp.lib', 'node.lib'])
    expect(link).toMatch(part);
});

test('scripts/build.js needs none of the launchers in node_modules/.bin, which Windows cannot spawn', async () => {
  const note = (name) => `require('fs').writeFileSync('ran/${name}', '');`;
  const cwd = makeFolder({
    'package-lock.json': '',
    'ran/.keep': '',
    'scripts/build.mjs': readFileSync(join(root, 'scripts/build.js')),
    'scripts/bundle.js': note('bundle'),
    'node_modules/cmake-js/bin/cmake-js': note('cmake-js'),
    'node_modules/typescript/bin/tsc': note('tsc'),
  });
  for (const file of ['cmake-js/bin/cmake-js', 'typescript/bin/tsc'])
    expect(existsSync(join(root, 'node_modules', file)), file).toBe(true);
  const env = withPrograms({ npm: 'touch "ran/npm $1"', cmake: 'touch "ran/cmake $3 $4"' });
  await output(process.execPath, ['scripts/build.mjs'], { cwd, env });
  expect(readdirSync(join(cwd, 'ran')).sort().join()).toBe(
    '.keep,bundle,cmake --config Release,cmake-js,npm ci,tsc',
  );
});
