import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { root } from '../support/processes.js';
import { until } from '../support/tools.js';

test('the search service shows its progress, and survives a crash of its parser', async () => {
  const service = spawn(process.execPath, ['examples/search/main.js'], { cwd: root });
  onTestFinished(() => service.kill('SIGKILL'));
  let bar = '';
  service.stderr.on('data', (chunk) => {
    bar += chunk;
  });
  const [, rows, url] = /(\d+) rows. Try (\S+)/.exec((await once(service.stdout, 'data'))[0]);
  const ask = async (address) => {
    const response = await fetch(address);
    return [response.status, await response.json()];
  };
  const hits = [0, 35, 70].map((id) => ({ id: `${id}`, title: `blue wool, lot ${id}` }));
  expect([rows, await ask(url)]).toEqual(['200000', [200, hits]]);
  expect(await ask(url.slice(0, -1))).toEqual([500, { error: 'The parser crashed with SIGSEGV' }]);
  expect(await ask(url)).toEqual([200, hits]);
  await until(() => bar.endsWith(`[${'#'.repeat(30)}] 100%\n`));
  expect(new Set(bar.match(/\d+%/g)).size).toBeGreaterThan(5);
});
