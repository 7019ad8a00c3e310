// The `tasks` option. Only a name crosses machines, and only what is named here can be run.
import { KernelWork } from '../kernels/kernel.js';
import { IsolatedWork } from '../tasks/isolated.js';
import { binding } from '../util/bound.js';
import { checkObject } from '../util/checks.js';
import { BobbinError, invalid } from '../util/errors.js';

export type Named = KernelWork | IsolatedWork;

export function checkNamed(name: string, given: unknown): Named {
  const work = (given as Partial<Named> | null | undefined)?.[binding];
  if (work instanceof KernelWork || work instanceof IsolatedWork) return work;
  const received =
    typeof given === 'function' ? 'a closure, which cannot leave its thread' : undefined;
  throw invalid(name, 'a kernel or an isolated task', given, received);
}

const functionOf = (work: Named) =>
  work instanceof IsolatedWork ? `task ${work.task}` : `kernel ${work.overloads[0]?.id}`;

export class Catalog {
  /** Entries with more bound arguments come first, since they leave less to send. */
  readonly #byName: Map<string, Named>;

  constructor(tasks: unknown) {
    const entries = Object.entries(checkObject('tasks', tasks)).map(
      ([name, work]) => [name, checkNamed(`tasks.${name}`, work)] as const,
    );
    if (entries.length === 0) {
      const expected =
        'a plain object that names each kernel or isolated task, as { add: tasks.add }';
      throw invalid('tasks', expected, tasks, 'one with no names of its own');
    }
    this.#byName = new Map(entries.sort(([, a], [, b]) => b.args.length - a.args.length));
  }

  /** @throws `ERR_BOBBIN_LOAD` */
  find(name: string): Named {
    const work = this.#byName.get(name);
    if (work) return work;
    const shown = JSON.stringify(name.slice(0, 100));
    throw new BobbinError(
      'ERR_BOBBIN_LOAD',
      `The server has no task called ${shown}. It has ${this.#names}`,
    );
  }

  /** The name to send, and the arguments that a server has not bound for itself. */
  identify(work: Named): { name: string; args: unknown[] } {
    const named = [...this.#byName].filter(([, base]) => functionOf(base) === functionOf(work));
    for (const [name, { args }] of named) {
      if (args.length <= work.args.length && args.every((arg, i) => Object.is(arg, work.args[i])))
        return { name, args: work.args.slice(args.length) };
    }
    if (named[0]) {
      const expected = `the very ones that tasks.${named[0][0]} has bound`;
      throw invalid(`the first arguments of ${work.name}`, expected, work, 'others');
    }
    throw invalid(
      'work',
      `one of tasks (${this.#names}), since a name is sent and never a function's source`,
      work,
      work.name || 'another function',
    );
  }

  get #names(): string {
    return [...this.#byName.keys()].sort().join(', ');
  }
}
