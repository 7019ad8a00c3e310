// thisThread.owner: calls from a peer to the functions that the pool was given as `expose`.
import { setImmediate } from 'node:timers';
import { type Packet, pack, packThrown, unpack } from '../codec/packet.js';
import { Future, Outcome } from '../futures/future.js';
import { noWork } from '../futures/parts.js';
import { currentFrame, Root } from '../pool/frame.js';
import { newId, type Peer, type ToOwner } from './messages.js';

type Post = (message: ToOwner, transfer?: Packet['transfer']) => void;

/** A peer's calls that have not been answered. */
export class Calls {
  readonly #open = new Map<number, Future<unknown>>();
  readonly #self: number;
  readonly #post: Post;

  constructor(self: number, post: Post) {
    this.#self = self;
    this.#post = post;
  }

  make(name: string, values: unknown[]): Promise<unknown> {
    const id = newId(this.#self);
    const frame = currentFrame();
    // Handling a failure looks like waiting, so a task counts as stalled only if it is still there
    // when this thread has nothing else to do.
    const stalled = () => {
      if (!frame?.live || !future.pending) return;
      const { isolatedTurn: turn = -1, root, slot } = frame;
      this.#post({ type: 'stalled', id, turn, root, slot });
    };
    const future = new Future<unknown>({ ...noWork, awaited: () => void setImmediate(stalled) });
    try {
      const args = pack('arguments', values);
      this.#post({ type: 'call', id, name, args }, args.transfer);
      this.#open.set(id, future);
    } catch (error) {
      future.settle(Outcome.rejected, error);
    }
    return future;
  }

  answer(id: number, failed: boolean, value: Packet): void {
    this.#open.get(id)?.settle(failed ? Outcome.rejected : Outcome.fulfilled, unpack(value));
    this.#open.delete(id);
  }

  failAll(error: unknown): void {
    for (const future of this.#open.values()) future.settle(Outcome.rejected, error);
    this.#open.clear();
  }
}

/** The owner's side. */
export class Answers {
  /** The calls that have not been answered, with the task that is stalled on each. */
  readonly #open = new Map<number, { peer: Peer; turn?: number; root?: number; slot?: number }>();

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

  noteStalled(id: number, turn: number, root: number, slot: number): void {
    const call = this.#open.get(id);
    if (call) Object.assign(call, { turn, root, slot });
  }

  forget(peer: Peer): void {
    for (const [id, call] of this.#open) if (call.peer === peer) this.#open.delete(id);
  }

  get stalledPeers(): number {
    return new Set(
      [...this.#open.values()].flatMap(({ peer, turn }) => (turn === undefined ? [] : [peer])),
    ).size;
  }

  /** How many isolated tasks are stalled in a slot. */
  stalledIn(slot: number): number {
    const here = [...this.#open.values()].filter((call) => call.slot === slot && call.turn !== -1);
    return new Set(here.map(({ turn }) => turn)).size;
  }

  /** Whether an init, a task that comes of the job `root`, or `enough` tasks are stalled. */
  holdUp(root: number | undefined, enough: number): boolean {
    const turns = new Map<Peer, Set<number>>();
    for (const call of this.#open.values()) {
      if (call.turn === undefined) continue;
      if (call.root === Root.hook || call.root === root) return true;
      turns.set(call.peer, (turns.get(call.peer) ?? new Set<number>()).add(call.turn));
    }
    return [...turns.values()].reduce((sum, each) => sum + each.size, 0) >= enough;
  }
}
