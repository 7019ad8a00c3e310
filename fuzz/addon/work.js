import { fileURLToPath } from 'node:url';
import { loadKernels } from 'bobbin';

export const plugin = fileURLToPath(new URL('../../out/dev/bin/test-kernels.so', import.meta.url));
export const kernels = loadKernels(plugin);
