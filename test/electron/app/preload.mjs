// An ES module runs after Electron has taken Node's globals away.
import { ThreadPool } from 'bobbin';
import { sum } from 'bobbin/kernels';
import { ipcRenderer } from 'electron';

ipcRenderer.send('summed', await new ThreadPool(1).submitTask(sum.with(new Float64Array([1, 2]))));
