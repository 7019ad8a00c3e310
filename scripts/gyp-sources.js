// Prints the sources for binding.gyp. Most of a build's time goes to reading the same headers again,
// so the files of each large folder are compiled as one, which this writes in build/.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';

const JOINED = ['addon', 'core'];

const sources = readFileSync('native/sources.txt', 'utf8').match(/\S+/g) ?? [];
const folderOf = (/** @type {string} */ source) => source.split('/')[0];
mkdirSync('build', { recursive: true });
for (const folder of JOINED) {
  const lines = sources
    .filter((each) => folderOf(each) === folder)
    .map((each) => `#include "${each}"\n`);
  writeFileSync(`build/${folder}.cc`, lines.join(''));
  console.log(`build/${folder}.cc`);
}
for (const source of sources)
  if (!JOINED.includes(folderOf(source))) console.log(`native/${source}`);
