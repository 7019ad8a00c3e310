import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { version } from 'bobbin';
import { expect, test } from 'vitest';
import { root } from '../support/processes.js';

const read = (file) => readFileSync(join(root, file), 'utf8');

test('the version is the same in JavaScript, package.json, the C header and CMake', () => {
  const header = read('native/include/bobbin/pool.h');
  const number = (part) => new RegExp(`#define BOBBIN_VERSION_${part} (\\d+)`).exec(header)[1];
  expect({
    npm: JSON.parse(read('package.json')).version,
    c: ['MAJOR', 'MINOR', 'PATCH'].map(number).join('.'),
    cmake: /project\(bobbin VERSION (\S+)/.exec(read('CMakeLists.txt'))[1],
  }).toEqual({ npm: version, c: version, cmake: version });
});
