// What tests and fuzzers need of lib/ that the package does not export. They import it as
// dist/internals.js, which only a development build makes.
export { revivers } from '../../lib/codec/crossing.ts';
export { Tag } from '../../lib/codec/format.ts';
export { MOST_DEPTH } from '../../lib/codec/limits.ts';
export { pack, unpack } from '../../lib/codec/packet.ts';
export { GraphRun } from '../../lib/features/graphs/run.ts';
export { native, registers } from '../../lib/binding/addon.ts';
export { Register } from '../../lib/binding/protocol.ts';
