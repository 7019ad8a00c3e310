import { expect, test } from 'vitest';
import { root, typeCheck } from '../support/processes.js';

test('a callback fits the parameters that it can serve, and no others', async () => {
  expect(await typeCheck(root, 'test/callbacks/types.ts')).toBe('');
});
