const { setFlagsFromString } = require('node:v8');
const { runInNewContext } = require('node:vm');
const { runChecks } = require('./checks.cjs');
const { makeBusy } = require('./busy.cjs');

// A utility process does not get the app's --js-flags.
setFlagsFromString('--expose-gc');
globalThis.gc = runInNewContext('gc');

runChecks('utility process')
  .then((outcome) => makeBusy('').then(() => outcome))
  .catch((error) => error.stack)
  .then((outcome) => process.parentPort.postMessage(outcome));
