const { electron } = process.versions;
const type: unknown = Reflect.get(process, 'type');

/**
 * Whether this is a page, a preload script or a web worker in Electron. There Chromium owns V8 and
 * the web's globals, and a reload frees Node's environment while V8 goes on.
 */
export const isRenderer = electron !== undefined && (type === 'renderer' || type === 'worker');
