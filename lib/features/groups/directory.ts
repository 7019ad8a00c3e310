// The TaskGroups of one pool that this thread has a handle to. A group's id is the same on every
// thread, so an isolated task can find its own.
import { native } from '../../binding/addon.js';
import type { JobGroup } from '../../runtime/job.js';
import type { PoolHandle } from '../../runtime/pool-handle.js';
import { GroupHandle, type GroupHandleOptions } from './group-handle.js';
import { publishAbort } from './shared-abort.js';

export interface GroupEntry {
  readonly handle: GroupHandle;
  readonly name: string;
  readonly weight: number;
  readonly isAdopted: boolean;
  /** Its TaskGroup. A group that still has tasks outlives that, and may be given another. */
  taskGroup?: WeakRef<object>;
}

export class GroupDirectory {
  readonly #pool: PoolHandle;
  readonly #entries = new Map<number, GroupEntry>();

  private constructor(pool: PoolHandle) {
    this.#pool = pool;
    pool.observe({
      closed: () => {
        for (const { handle } of this.#entries.values()) handle.release();
      },
    });
  }

  static of(pool: PoolHandle): GroupDirectory {
    pool.groups ??= new GroupDirectory(pool);
    return pool.groups as GroupDirectory;
  }

  add(
    parent: GroupHandle | undefined,
    options: GroupHandleOptions & { name: string; weight: number },
  ): GroupEntry {
    const { name, weight, signal, adopted } = options;
    const handle = new GroupHandle(this.#pool, parent, options);
    const entry = { handle, name, weight, isAdopted: adopted !== undefined };
    const { id } = handle;
    if (!handle.open) return entry;
    this.#entries.set(id, entry);
    handle.whenReleased(() => this.#entries.delete(id));
    if (signal) publishAbort(handle, signal);
    return entry;
  }

  /** The entries of a closure's group and its ancestors, outermost first. An operation's has none. */
  pathTo(group: JobGroup | undefined): GroupEntry[] {
    const entry = group && this.#entries.get(group.id);
    return entry ? [...this.pathTo(group.parent), entry] : [];
  }

  /** The same for an isolated task. This thread takes a reference to each group that is new to it. */
  adopt(execution: number): GroupEntry[] {
    const { id: pool } = this.#pool;
    let entry: GroupEntry | undefined;
    return native.groupsOf(pool, execution).map((id, depth) => {
      entry =
        this.#entries.get(id) ??
        this.add(entry?.handle, { ...native.adoptGroup(pool, execution, depth), adopted: id });
      return entry;
    });
  }

  nearestTo(execution: number): GroupHandle | undefined {
    const ids = native.groupsOf(this.#pool.id, execution);
    return ids.map((id) => this.#entries.get(id)?.handle).findLast((handle) => handle);
  }
}
