import { built } from '../../test/support/kinds.js';
import { loadKernels } from 'bobbin';

export const plugin = built('test-kernels.so');
export const kernels = loadKernels(plugin);
