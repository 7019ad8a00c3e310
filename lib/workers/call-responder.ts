// The owner's side of thisThread.owner. It tracks which tasks are stalled on a call, so that a
// blocked owner can detect a deadlock.
import { NONE } from '../binding/protocol.js';
import { type Packet, pack, packThrown, unpack } from '../codec/packet.js';
import { Root } from '../runtime/execution.js';
import type { Peer } from './messages.js';

export class CallResponder {
  /** The calls that have not been answered, with the task that is stalled on each. */
  readonly #open = new Map<
    number,
    { peer: Peer; execution?: number; root?: number; slot?: number }
  >();

  /** Answers later, since messages are read in the middle of other calls. */
  async answer(
    peer: Peer,
    id: number,
    args: Packet,
    run: (args: unknown[]) => unknown,
  ): Promise<void> {
    this.#open.set(id, { peer });
    try {
      const value = pack('the result', await Promise.resolve(unpack(args) as unknown[]).then(run));
      peer.post({ type: 'answer', id, failed: false, value }, value.transfer);
    } catch (error) {
      const value = packThrown(error);
      peer.post({ type: 'answer', id, failed: true, value }, value.transfer);
    }
    this.#open.delete(id);
  }

  noteStalled(id: number, execution: number, root: number, slot: number): void {
    const call = this.#open.get(id);
    if (call) Object.assign(call, { execution, root, slot });
  }

  forget(peer: Peer): void {
    for (const [id, call] of this.#open) if (call.peer === peer) this.#open.delete(id);
  }

  get stalledPeers(): number {
    return new Set(
      [...this.#open.values()].flatMap(({ peer, execution }) =>
        execution === undefined ? [] : [peer],
      ),
    ).size;
  }

  /** How many isolated tasks are stalled in a slot. */
  stalledIn(slot: number): number {
    const here = [...this.#open.values()].filter(
      (call) => call.slot === slot && call.execution !== NONE,
    );
    return new Set(here.map(({ execution }) => execution)).size;
  }

  /** Whether a hook is stalled, or a descendant of the job `root`, or at least `enough` tasks. */
  areStalled(root: number | undefined, enough: number): boolean {
    const executions = new Map<Peer, Set<number>>();
    for (const call of this.#open.values()) {
      if (call.execution === undefined) continue;
      if (call.root === Root.hook || call.root === root) return true;
      executions.set(
        call.peer,
        (executions.get(call.peer) ?? new Set<number>()).add(call.execution),
      );
    }
    return [...executions.values()].reduce((sum, each) => sum + each.size, 0) >= enough;
  }
}
