import { loadKernels } from 'bobbin';
import { built } from '../../test/support/built.js';

export const plugin = built('test-kernels.so');
export const kernels = loadKernels(plugin);
