// Uses pools while Chromium keeps data of its own in the V8 slot that Node's AsyncLocalStorage uses:
// during user input, and in a task of `scheduler`.
const { AsyncLocalStorage } = require('node:async_hooks');
const { ThreadPool, thisThread } = require('bobbin');

// Only some versions of Electron crash, so any use of the class is noted.
const storageCalls = new Set();
for (const name of ['run', 'getStore', 'enterWith']) {
  const method = AsyncLocalStorage.prototype[name];
  AsyncLocalStorage.prototype[name] = function (...args) {
    storageCalls.add(name);
    return method.apply(this, args);
  };
}

const pool = new ThreadPool(8);
const answers = [];

async function closure() {
  // Chromium reads that slot when the page changes, when it is given a timer, and at a yield.
  document.body.append(document.createElement('p'));
  await new Promise((resolve) => setTimeout(resolve));
  await scheduler.yield();
  return (await pool.submitTask(() => true)) && thisThread.index !== undefined;
}

async function onInput() {
  const isOutside = thisThread.index === undefined;
  await using madeHere = new ThreadPool({ threads: 1, init() {} });
  const both = await Promise.all([pool, madeHere].map((each) => each.submitTask(closure)));
  return isOutside && !both.includes(false);
}

/** Resolves once it is listening. */
async function listen() {
  await pool.submitTask(() => {});
  for (const type of ['click', 'keydown']) addEventListener(type, () => answers.push(onInput()));
}

module.exports = { answers, listen, onInput, storageCalls };
