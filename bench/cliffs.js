// Bobbin against itself: a burst of trivial tasks with one feature added, over the plain burst.
import { native, node } from './rows.js';

/**
 * @typedef {object} Cliff
 * @property {string} name
 * @property {string[]} groups names that select it, along with other rows
 * @property {number} most the bound on the ratio
 * @property {import('./rows.js').Contender[]} contenders the burst with the feature, the one
 *   without it, and perhaps work of the caller's own, whose time is taken off the first
 */

const IN_NODE = ['kernels', 'isolated'];
const EVERYWHERE = [...IN_NODE, 'C'];

/** @param {string} burst @param {string} kind */
const contender = (burst, kind) =>
  kind === 'C' ? native(burst, 'cliffs', burst) : node(burst, 'cliffs', 'burst', burst, kind);

/**
 * A row for each kind of task. The bursts are defined in node/cliffs.js and native/cliffs.cc.
 * @param {string} name @param {number} most @param {string[]} kinds @returns {Cliff[]}
 */
const cliff = (name, most, kinds, bursts = [name, 'plain']) =>
  kinds.map((kind) => ({
    name: `cliff-${name} ${kind}`,
    groups: ['cliffs', `cliffs ${kind}`],
    most,
    contenders: bursts.map((burst) => contender(burst, kind)),
  }));

export const cliffs = [
  ...cliff('mixed', 1.5, ['both'], ['plain', 'each-kind-alone']),
  ...cliff('priorities', 1.3, EVERYWHERE),
  ...['stats-once', 'stats-polled'].flatMap((name) => cliff(name, 1.1, EVERYWHERE)),
  ...['max-queued', 'elastic', 'aging'].flatMap((name) => cliff(name, 1.3, EVERYWHERE)),
  ...cliff('shared-signal', 2, IN_NODE),
  ...['timeout', 'key', 'group', 'label'].flatMap((name) => cliff(name, 2, EVERYWHERE)),
  // A plain task from C is detached, but one that others can depend on needs a future.
  ...['after', 'after-chain'].flatMap((name) => [
    ...cliff(name, 2, IN_NODE),
    ...cliff(name, 2, ['C'], [name, 'futures']),
  ]),
  ...cliff('capacity', 2, EVERYWHERE),
  ...cliff('own-signal', 2, IN_NODE, ['own-signal', 'plain', 'making-signals']),
  ...cliff('shared-buffer', 5, IN_NODE),
  ...cliff('subscriber', 3, IN_NODE),
  ...cliff('many-groups', 12, EVERYWHERE, ['10000-groups', '1000-groups']),
];
