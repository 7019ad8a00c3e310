// All that the sandboxed page can ask of the main process.
const { contextBridge, ipcRenderer } = require('electron');

contextBridge.exposeInMainWorld('explorer', {
  request: (tiles) => ipcRenderer.invoke('request', tiles),
  activity: () => ipcRenderer.invoke('activity'),
  onTile(listener) {
    ipcRenderer.on('tile', (_event, key, pixels) => listener(key, pixels));
  },
});
