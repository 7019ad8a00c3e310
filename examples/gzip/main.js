// node examples/gzip/main.js <file>
// Writes <file>.gz, compressing its blocks in parallel with the system's zlib. Each block becomes one
// member of the gzip file, and `gzip -d` joins the members.
import { open, rm } from 'node:fs/promises';
import { loadLibrary, ThreadPool } from 'bobbin';

const BLOCK = 2 ** 20;
const LEVEL = 6;
/** Deflate, with no name and no time, from an unknown system. */
const HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255]);

const zlib = loadLibrary(['libz.so.1', 'libz.1.dylib'], {
  crc32: '(crc: ulong, data: u8[], length: u32 = data.length) -> ulong',
  compressBound: '(length: ulong) -> ulong',
  compress2: {
    signature:
      '(out: mut u8[], size: mut ulong[], data: u8[], length: ulong = data.length, level: i32) -> i32',
    fails: 'nonzero',
  },
});

/** @param {ThreadPool} pool @param {Uint8Array} block */
async function toMember(pool, block) {
  const size = BigUint64Array.of(zlib.compressBound(block.length)); // the room, and then the length
  const out = Buffer.allocUnsafe(Number(size[0]));
  const [crc] = await Promise.all([
    pool.submitTask(zlib.crc32.with(0, block)),
    pool.submitTask(zlib.compress2.with(out, size, block, LEVEL)),
  ]);
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(Number(crc), 0);
  trailer.writeUInt32LE(block.length, 4);
  // zlib's own format has two bytes before the deflated data, and four after it.
  return Buffer.concat([HEADER, out.subarray(2, Number(size[0]) - 4), trailer]);
}

/**
 * Yields the members in order, and reads only as far ahead as keeps the threads busy.
 * @param {ThreadPool} pool @param {AsyncIterable<Buffer>} blocks
 */
async function* compress(pool, blocks) {
  /** @type {{ member: Promise<Buffer>, length: number }[]} */
  const ahead = [];
  for await (const block of blocks) {
    if (ahead.length > 2 * pool.threadCount) yield* ahead.splice(0, 1);
    ahead.push({ member: toMember(pool, block), length: block.length });
  }
  // Even an empty file needs a member.
  yield* ahead.length > 0 ? ahead : [{ member: toMember(pool, new Uint8Array(0)), length: 0 }];
}

/** @param {string} file */
async function gzip(file) {
  const input = await open(file);
  const { size } = await input.stat();
  const output = await open(`${file}.gz`, 'wx');
  const pool = new ThreadPool();
  try {
    let done = 0;
    for await (const { member, length } of compress(
      pool,
      input.createReadStream({ highWaterMark: BLOCK }),
    )) {
      await output.writeFile(await member);
      done += length;
      process.stderr.write(`\r${file}: ${done < size ? Math.floor((100 * done) / size) : 100}%`);
    }
    process.stderr.write('\n');
  } catch (error) {
    await rm(`${file}.gz`);
    throw error;
  } finally {
    await Promise.all([output.close(), pool.close()]);
  }
}

if (process.argv.length === 3) {
  await gzip(process.argv[2]).catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
} else {
  console.error('Usage: node examples/gzip/main.js <file>');
  process.exitCode = 2;
}
