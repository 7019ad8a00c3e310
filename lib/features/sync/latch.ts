import { native } from '../../binding/addon.js';
import { revivers } from '../../codec/crossing.js';
import { checkOptions, checkSignal } from '../../util/checks.js';
import { deadlineAfter } from '../../util/deadline.js';
import { checkInteger } from '../../util/errors.js';
import { LATER, Opened, Shared, type Wait } from './shared.js';

/**
 * A counter that any thread can lower, or wait on until it reaches zero. A latch can be passed to
 * tasks and kernels. See docs/streams.md.
 */
export class Latch extends Shared {
  /**
   * Creates a latch that opens once it has been counted down by `count`.
   * @throws `ERR_BOBBIN_INVALID_ARGUMENT` unless `count` is an integer from 0 up
   */
  constructor(count: number) {
    const given: unknown = count;
    super(
      'Latch',
      given instanceof Opened ? given : checkInteger('count', count, 0, Number.MAX_SAFE_INTEGER),
    );
  }

  static {
    revivers.set(
      'Latch',
      (peeking, id: number, ticket: boolean) =>
        new Latch(new Opened(id, ticket && !peeking) as never),
    );
  }

  /** The remaining count. */
  get count(): number {
    return native.countDown(this.own, 0);
  }

  /** Lowers the count, but not below zero, and returns what is left. */
  countDown(by = 1): number {
    const left = native.countDown(this.own, checkInteger('by', by, 0, Number.MAX_SAFE_INTEGER));
    this.changed();
    return left;
  }

  /** Resolves once the count is zero, or rejects with the reason of a `signal`. */
  wait(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    const signal = checkSignal(checkOptions(options, ['signal']).signal);
    return this.until({ ...this.#wait(), signal }).then(() => {});
  }

  /** Resolves to whether the count reached zero within `ms`. */
  waitFor(ms: number): Promise<boolean> {
    return this.until({ ...this.#wait(), timeLeft: deadlineAfter(ms) });
  }

  /** Blocks this thread until the count is zero, and returns false if `ms` pass first. */
  waitSync(ms?: number): boolean {
    return this.untilSync({
      ...this.#wait(),
      timeLeft: ms === undefined ? undefined : deadlineAfter(ms),
    });
  }

  #wait(): Wait<boolean> {
    return { room: false, attempt: () => this.count === 0 || LATER, late: () => false };
  }
}
