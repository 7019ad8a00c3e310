// The `tasks` option. Only a name crosses machines, and only what is named here can be run.
import { BobbinError, invalid } from '../errors.js';
import { IsolatedWork } from '../isolates/work.js';
import type { Binding } from '../kernels/kernel.js';
import { checkObject } from '../pool/checks.js';
import { checkWork } from '../pool/options.js';

export type Named = Binding | IsolatedWork;

export function checkNamed(name: string, given: unknown): Named {
  const work = checkWork(name, given);
  if (typeof work !== 'function') return work;
  throw invalid(
    name,
    'a kernel or an isolated task',
    work,
    'a closure, which cannot leave its thread',
  );
}

/** Whether `work` is `base`, with any more arguments. */
function comesOf(work: Named, base: Named): boolean {
  const functionOf = (each: Named) =>
    each instanceof IsolatedWork ? `task ${each.task}` : `kernel ${each.overloads[0]?.id}`;
  return (
    functionOf(work) === functionOf(base) &&
    work.args.length >= base.args.length &&
    base.args.every((arg, i) => Object.is(arg, work.args[i]))
  );
}

export class Catalog {
  /** Those with more arguments bound come first, since they leave less to send. */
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
    for (const [name, base] of this.#byName)
      if (comesOf(work, base)) return { name, args: work.args.slice(base.args.length) };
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
