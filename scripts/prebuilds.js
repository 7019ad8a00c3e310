// Makes prebuilds/. With the compilers of scripts/toolchains.sh, those are for Linux on x64 and
// arm64, and ask no more of a system than Node does. Without them, it builds for this machine.
import { execFileSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import prebuildify from 'prebuildify';

const NEWEST_GLIBC = 28;
const toolchains = resolve('out/toolchains/gcc/bin');

/**
 * @electron/rebuild finds a prebuild by this name only, and on arm64 only with the tag armv8.
 * @param {string} arch @param {object} options
 */
function prebuild(arch, options) {
  const naming = { name: 'node.napi', tagArmv: arch === 'arm64' && '8' };
  return promisify(prebuildify)({ arch, napi: true, strip: true, ...naming, ...options });
}

/** @param {string} readelf @param {string} file */
function checkPortable(readelf, file) {
  const needs = execFileSync(readelf, ['--dynamic', '--version-info', file], { encoding: 'utf8' });
  const tooNew = [...needs.matchAll(/GLIBC_2\.(\d+)/g)].find(([, minor]) => minor > NEWEST_GLIBC);
  const fault = tooNew ?? /libstdc\+\+|RPATH|RUNPATH/.exec(needs);
  if (fault) throw new Error(`${file} is not portable: it has ${fault[0]}`);
}

process.env.JOBS ??= 'max';
rmSync('prebuilds', { recursive: true, force: true });
if (existsSync(toolchains)) {
  for (const [arch, cpu, file] of [
    ['x64', 'x86_64', 'node.napi.node'],
    ['arm64', 'aarch64', 'node.napi.armv8.node'],
  ]) {
    const tool = (name) => `${toolchains}/${cpu}-conda-linux-gnu-${name}`;
    // The unwinder stays shared, so that a plug-in's exceptions can be caught.
    Object.assign(process.env, {
      CC_target: tool('gcc'),
      CXX_target: tool('g++'),
      LDFLAGS: '-static-libstdc++ -Wl,--exclude-libs,ALL -Wl,--gc-sections',
    });
    await prebuild(arch, { stripBin: tool('strip') });
    checkPortable(tool('readelf'), `prebuilds/linux-${arch}/${file}`);
  }
} else {
  const arch = process.env.PREBUILD_ARCH ?? process.arch;
  await prebuild(arch, { tagLibc: existsSync('/etc/alpine-release') });
}
rmSync('build', { recursive: true });
