import { loadKernels } from 'bobbin';
import { expect, test } from 'vitest';
import { built } from '../support/kinds.js';
import { cleanExit, inProcess, root } from '../support/processes.js';
import { error, makePool } from '../support/tools.js';

test('the addon refuses a handle or an array of the wrong kind', async () => {
  const main = async ({ require }, root) => {
    const { throws } = require('node:assert');
    const { native, Register, registers } = require(`${root}dist/internals.js`);
    const plugin = `${root}out/dev/bin/test-kernels.so`;
    const none = new Int32Array(0);
    const channel = native.makeShared(true, 1);
    const latch = native.makeShared(false, 1);
    const plan = native.makePlan([], none, none);
    const pool = native.openPool(undefined, 0);

    throws(() => native.channelSize(latch), /wrong handle/);
    throws(() => native.countDown(channel, 1), /wrong handle/);
    throws(() => native.makePlan([plan], none, none), /wrong handle/);
    throws(() => native.makeTopology(native.makeGroup(pool, -1, 1, 1), latch), /wrong handle/);
    throws(() => native.makePlan([], new Int8Array(3), none), /wrong array/);
    throws(() => native.push(channel, new Int32Array(1), 0), /wrong array/);
    throws(() => native.poll(undefined, -1, 1), /wrong list/);
    registers[Register.kernel] = native.load(plugin).find(({ name }) => name === 'meet').id;
    throws(() => native.check({ handle: channel }, { handle: latch }), /wrong handle/);
    registers[Register.pool] = pool;
    registers[Register.flags] = Number.NaN;
    throws(() => native.setHook(), /wrong hook/);
  };
  expect(await inProcess(main, root)).toEqual(cleanExit());
});

test("a kernel's strings are refused past 2^29 characters in all", () => {
  const { concat } = loadKernels(built('test-kernels.so'));
  const half = 'x'.repeat(2 ** 28); // a rope, which takes no memory until it is read
  const tooLong = error('LIMIT', /concat have 536870913 characters/);
  expect(() => concat(half, `${half}x`)).toThrow(tooLong);
  expect(() => makePool(1).submitTask(concat.with(half, `${half}x`))).toThrow(tooLong);
});
