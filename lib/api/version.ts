/** Bobbin's version, as in its package.json. */
export const version: string = '0.1.0';
