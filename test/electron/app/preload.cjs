// Runs the checks once the page has loaded. Without context isolation, Electron has by then taken
// Node's globals away.
const { ipcRenderer } = require('electron');
const { argv } = require('node:process');

if (!argv.includes('--require-late')) require('bobbin');

ipcRenderer.on('check', async (_, place) => {
  const globals = ['process', 'Buffer', 'setImmediate'].filter((name) => name in globalThis);
  const outcome = await require('./checks.cjs')
    .runChecks(place)
    .catch((error) => error.stack);
  ipcRenderer.send('checked', { outcome, globals });
});
