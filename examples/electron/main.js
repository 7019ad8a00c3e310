// The main process owns the pool. It only submits and awaits, so the window never waits for it.
import { getPriority } from 'node:os';
import { fileURLToPath } from 'node:url';
import { ThreadPool } from 'bobbin';
import { app, BrowserWindow } from 'electron';
import { activityOf } from './activity.js';
import { TileScheduler } from './scheduler.js';

const beside = (name) => fileURLToPath(new URL(name, import.meta.url));

// The pool has a thread for every core, so the OS must prefer the threads that draw the window.
// A process may not ask for a lower niceness than it has.
const pool = new ThreadPool({ name: 'tiles', osPriority: Math.max(10, getPriority()) });

function openWindow() {
  const window = new BrowserWindow({
    width: 1120,
    height: 720,
    minWidth: 640,
    minHeight: 480,
    useContentSize: true,
    autoHideMenuBar: true,
    backgroundColor: '#10131c',
    webPreferences: { preload: beside('preload.cjs'), sandbox: true, contextIsolation: true },
  });
  const page = window.webContents;
  const scheduler = new TileScheduler(pool, (key, pixels) => {
    if (!page.isDestroyed()) page.send('tile', key, pixels);
  });

  // Unlike ipcMain, page.ipc hears this window alone.
  page.ipc.handle('request', (_event, tiles) => scheduler.request(tiles));
  page.ipc.handle('activity', () => ({ ...activityOf(pool), abandoned: scheduler.abandoned }));
  // A page that reloads has lost its tiles, and asks for them again.
  page.on('did-navigate', () => scheduler.request([]));

  // The page has no reason to leave, to open another or to use a device.
  page.on('will-navigate', (event) => event.preventDefault());
  page.setWindowOpenHandler(() => ({ action: 'deny' }));
  page.session.setPermissionRequestHandler((_page, _permission, grant) => grant(false));
  window.loadFile(beside('window/index.html'));
}

app.whenReady().then(openWindow);
app.on('window-all-closed', () => app.quit());

// Electron does not await a listener, so this one stops the first quit and then asks for another.
app.once('will-quit', async (event) => {
  event.preventDefault();
  pool.cancelAll();
  await pool.close();
  app.quit();
});
