// Checks what a round's traces and the diagnostics channel have recorded.
import assert from 'node:assert/strict';
import { tracingChannel } from 'node:diagnostics_channel';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const OUTCOMES = ['completed', 'failed', 'cancelled', 'timed out'];

export class Traces {
  #folder = mkdtempSync(join(tmpdir(), 'bobbin-stress-'));
  #files = [];

  newFile() {
    this.#files.push(join(this.#folder, `${this.#files.length}.json`));
    return this.#files.at(-1);
  }

  /** Each of the pools, which have closed, must have traced the tasks that it has completed. */
  audit(pools) {
    for (const [i, file] of this.#files.entries()) {
      const tasks = JSON.parse(readFileSync(file, 'utf8')).filter(({ ph }) => /[Xb]/.test(ph));
      assert(tasks.every(({ args }) => OUTCOMES.includes(args.outcome)));
      const traced = tasks.filter(({ args }) => args.outcome === 'completed').length;
      assert(traced >= pools[i].stats().completed, `only ${traced} tasks were traced`);
    }
    rmSync(this.#folder, { recursive: true });
  }
}

export class Subscriber {
  #open = new Set();
  #channel = tracingChannel('bobbin:task');
  #handlers = {
    start: (message) => this.#open.add(message),
    end() {},
    error() {},
    asyncStart() {},
    asyncEnd: (message) => assert(this.#open.delete(message), 'a task ended twice on the channel'),
  };

  constructor() {
    this.#channel.subscribe(this.#handlers);
  }

  /** A submission that threw has an error, and no `asyncEnd`. */
  audit() {
    this.#channel.unsubscribe(this.#handlers);
    const open = [...this.#open].filter((message) => !('error' in message));
    assert.equal(open.length, 0, 'tasks that never ended on the channel');
  }
}
