// Every process of the app writes its results to stdout, where ../launch.js reads them.
const { writeSync } = require('node:fs');
const { setTimeout, clearTimeout } = require('node:timers');

/** In milliseconds. Only a hang should reach it. */
const DEADLINE = 60_000;

const report = (name, value) => writeSync(1, `\nresult ${JSON.stringify([name, value])}\n`);

/** Reports what `check` gives, or else how it failed. */
async function attempt(name, check, deadline = DEADLINE) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`Waited ${deadline} ms for ${name}`)), deadline);
  });
  try {
    report(name, await Promise.race([check(), late]));
  } catch (error) {
    report(name, { failed: `${error?.stack ?? error}` });
  } finally {
    clearTimeout(timer);
  }
}

/** Polls a condition. The deadline is that of `attempt`. */
async function until(holds) {
  while (!holds()) await new Promise((resolve) => setTimeout(resolve, 1));
}

module.exports = { attempt, report, until };
