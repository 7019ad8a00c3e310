import { once } from 'node:events';
import { statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { transferableAbortController } from 'node:util';
import { loadTasks, move } from 'bobbin';
import { describe, expect, onTestFinished, test } from 'vitest';
import { makeFolder } from '../support/processes.js';
import { error, makePool, until } from '../support/tools.js';
import { withDeadline } from '../support/waits.js';

const tasks = loadTasks(new URL('../fixtures/values-moves.js', import.meta.url));
const { echo } = loadTasks(new URL('../fixtures/values.js', import.meta.url));

const makeFile = () => join(makeFolder({ file: 'contents' }), 'file');
const refused = (why) => error('INVALID_ARGUMENT', why);

describe('move takes whatever Node can transfer', () => {
  test('a FileHandle, as an argument and as a result', async () => {
    const pool = makePool(1);
    const sent = await pool.submitTask(tasks.openFile.with(makeFile()));
    const { fd } = sent;
    const { text, handle } = await pool.submitTask(tasks.readAndReturn.with(move(sent)));
    expect([text, sent.fd, handle.fd, (await handle.stat()).size]).toEqual(['contents', -1, fd, 8]);
    await handle.close();
  });

  test('what was moved to a task that never starts is closed', async () => {
    const pool = makePool({ threads: 1, paused: true });
    const handle = await open(makeFile());
    const link = `/proc/self/fd/${handle.fd}`;
    const file = statSync(link).ino;
    const { port1, port2 } = new MessageChannel();
    const future = pool.submitTask(echo.with([move(handle), move(port2)]));
    future.cancel();
    await expect(future).rejects.toEqual(error('CANCELLED'));
    await withDeadline(
      once(
        port1.on('message', () => {}),
        'close',
      ),
      { what: 'the port to close' },
    );
    await until(() => statSync(link, { throwIfNoEntry: false })?.ino !== file);
  });

  test('web streams', async () => {
    const pool = makePool(1);
    const source = () => move(new Blob(['quiet']).stream());
    expect(await text(await pool.submitTask(tasks.shout.with(source())))).toBe('QUIET');
    const { readable, writable } = new TransformStream();
    const piped = pool.submitTask(
      tasks.pipe.with(source(), move(new TransformStream()), move(writable)),
    );
    expect(await Promise.all([text(readable), piped])).toEqual(['quiet', undefined]);
  });

  test('a transferable AbortSignal', async () => {
    const controller = transferableAbortController();
    const why = makePool(1).submitTask(tasks.whyAborted.with(move(controller.signal)));
    controller.abort('enough');
    expect(await why).toBe('enough');
  });

  test('inside an instance that has a toStringTag', async () => {
    class Upload {
      body = move(new Blob(['text']).stream());
      get [Symbol.toStringTag]() {
        return 'Upload';
      }
    }
    expect(await makePool(1).submitTask(tasks.readBody.with(new Upload()))).toBe('text');
  });
});

describe('errors name move', () => {
  test('for a value that can only be moved', async () => {
    const pool = makePool(1);
    const handle = await open(makeFile());
    onTestFinished(() => handle.close());
    for (const value of [handle, new MessageChannel().port1, new WritableStream()]) {
      await expect(pool.submitTask(echo.with({ value }))).rejects.toEqual(
        refused(/arguments\[0\]\.value to be wrapped in move\(\)/),
      );
    }
    await expect(pool.submitTask(tasks.unmoved)).rejects.toEqual(
      refused(/result\.stream to be wrapped in move\(\).* a ReadableStream/),
    );
  });

  test('for a value that cannot be moved', () => {
    for (const value of [new Blob([]), new AbortController().signal, null])
      expect(() => move(value)).toThrow(refused(/the value to move .* that Node can transfer/));
  });

  test('for a value that has been moved already', async () => {
    const pool = makePool(1);
    const { port1 } = new MessageChannel();
    await pool.submitTask(tasks.close.with(move(port1)));
    await expect(pool.submitTask(echo.with(move(port1)))).rejects.toEqual(
      refused(/in move\(\) is already detached/),
    );
  });

  test('in a loop, whose threads cannot all have it', async () => {
    await expect(makePool(1).submitLoop(0, 2, echo.with(new ReadableStream()))).rejects.toEqual(
      refused(/move\(\) is not allowed here/),
    );
  });
});

describe.each(['piscina', 'tinypool'])('move of %s', (library) => {
  test('moves what it lists, and gives its value', async () => {
    const pool = makePool(1);
    const bytes = Uint8Array.of(1, 2, 3);
    for (const [kind, expected, left] of [
      ['buffer', bytes.buffer, 0],
      ['view', bytes, 0],
      ['literal', { bytes }, 0],
      ['instance', { bytes }, 0],
      ['nested', [bytes, {}, bytes, {}], 0],
      ['unmarked', { bytes }, 3],
      ['small', Buffer.from('small'), 3],
    ]) {
      const result = await pool.submitTask(tasks.moveWith.with(library, kind));
      expect([kind, result, await pool.submitTask(tasks.bytesLeft)]).toStrictEqual([
        kind,
        expected,
        left,
      ]);
    }
  });
});
