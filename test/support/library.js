import { loadLibrary } from 'bobbin';
import { built } from './built.js';

export const LIBRARY = built('test-library.so');

/** A function of fixtures/library.cc. */
export const declare = (symbol, signature, more) =>
  loadLibrary(LIBRARY, { [symbol]: { signature, ...more } })[symbol];
