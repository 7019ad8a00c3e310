// The scheduler's parts depend on each other in one direction only.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const core = new URL('../../native/core/', import.meta.url);
const read = (file) => readFileSync(new URL(file, core), 'utf8');
const filesIn = (folder) =>
  readdirSync(new URL(folder, core))
    .filter((name) => /\.(h|cc)$/.test(name))
    .map((name) => folder + name);

/** Every file of the core that this one includes, directly or not. */
function includedBy(file, found = new Set()) {
  for (const [, header] of read(file).matchAll(/^#include "core\/(.+)"/gm)) {
    if (!found.has(header)) includedBy(header, found.add(header));
  }
  return [...found];
}

test.each(filesIn('policy/'))('%s cannot call Pool', (file) => {
  expect(includedBy(file)).not.toContain('pool.h');
});

const mechanism = ['injector', 'lease', 'ready_queue', 'worker_set', 'wait_list']
  .map((name) => `${name}.cc`)
  .concat('idle_set.h');

test.each(mechanism)('%s can be read without Pool and the policies', (file) => {
  expect(includedBy(file).filter((header) => /^(policy\/|pool\.h)/.test(header))).toEqual([]);
});
