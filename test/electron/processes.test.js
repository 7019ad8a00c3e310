// Bobbin in each of Electron's processes. One run of the app gives the results of many tests.
import { beforeAll, describe, expect, test } from 'vitest';
import { electron } from '../support/electron.js';
import { everywhere, withoutWorkers, withWorkers } from './app/checks.cjs';
import { install, launch, pack } from './launch.js';

const NODE_GLOBALS = ['process', 'Buffer', 'setImmediate'];

/** Each place's own checks, and what it reports at its end. */
const PLACES = [
  ['main process', withWorkers, 'ok'],
  ['utility process', withWorkers, 'ok'],
  ['renderer', withoutWorkers, 'ok'],
  ['preload script', withoutWorkers, { outcome: 'ok', globals: NODE_GLOBALS }],
  ['preload script with no globals', withoutWorkers, { outcome: 'ok', globals: [] }],
  ['preload script that loads Bobbin late', withoutWorkers, { outcome: 'ok', globals: [] }],
];

describe.skipIf(!electron).each([
  ['an app in a folder', install],
  ['an app in an asar archive', async () => pack(await install())],
])('%s', (_, make) => {
  let code;
  let results;
  let log;
  beforeAll(async () => {
    const scenarios = 'main,utility,renderer,preload,bare,policy,input,leave,busy';
    ({ code, results, log } = await launch(await make(), scenarios));
  });

  describe.each(PLACES)('in the %s', (place, checks, end) => {
    test.each(Object.keys({ ...everywhere, ...checks }))('%s', (name) => {
      expect(results[`${place}: ${name}`]).toBe('ok');
    });

    test('the pool closes', () => expect(results[place]).toEqual(end));
  });

  test.each([true, false])('a preload script may be an ES module, contextIsolation: %s', (on) => {
    expect(results[`ES preload, contextIsolation: ${on}`]).toBe(3);
  });

  test('under a policy that forbids eval, isolated() names the cause, and channels work', () => {
    expect(results['no eval']).toEqual({
      code: 'ERR_BOBBIN_LOAD',
      message: expect.stringMatching(/content security policy.*loadTasks/),
      sum: 10_000,
    });
  });

  test('closures know their task during user input, with no AsyncLocalStorage', () => {
    expect(results.input).toEqual({ answers: Array(7).fill(true), storageCalls: [] });
  });

  test('a reload cancels the running kernel, and the next page makes a pool', () => {
    expect([results['kernel at a reload'], results.reload]).toEqual(['cancelled', 'ok']);
  });

  test('the process of a busy window ends when that is closed', () => {
    expect(results.close).toBe('ok');
  });

  test('app.quit() cancels the running kernel, and ends an app that is busy in every process', () => {
    expect([code, results['kernel at a quit'], results.uncaught], log).toEqual([
      0,
      'cancelled',
      undefined,
    ]);
  });
});
