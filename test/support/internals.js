// What tests and fuzzers need of lib/ that the package does not export. They import it as
// dist/internals.js, which only a development build makes.

export { native, registers } from '../../lib/binding/addon.ts';
export { Register } from '../../lib/binding/protocol.ts';
export { revivers } from '../../lib/codec/crossing.ts';
export { Decoder } from '../../lib/codec/decoder.ts';
export { Encoder } from '../../lib/codec/encoder.ts';
export { Page, Tag } from '../../lib/codec/format.ts';
export { READS_BEFORE_COMPILING } from '../../lib/codec/layouts.ts';
export { MOST_DEPTH } from '../../lib/codec/limits.ts';
export { pack, unnamed, unpack } from '../../lib/codec/packet.ts';
export { GraphRun } from '../../lib/features/graphs/run.ts';
export { List } from '../../lib/util/list.ts';
