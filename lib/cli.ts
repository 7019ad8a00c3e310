#!/usr/bin/env node
import { declarations } from './cli/declarations.js';
import { readPlugin } from './kernels/load.js';
import { BobbinError } from './util/errors.js';

const USAGE = `Usage: bobbin types <plug-in>

Prints the TypeScript declarations of a plug-in's kernels, for loadKernels<Kernels>().`;

const args = process.argv.slice(2);
if (args.includes('--help') || args.includes('-h')) {
  console.log(USAGE);
} else if (args[0] !== 'types' || args.length !== 2) {
  console.error(USAGE);
  process.exitCode = 2;
} else {
  try {
    process.stdout.write(declarations(readPlugin(args[1])));
  } catch (error) {
    if (!(error instanceof BobbinError)) throw error;
    console.error(`${error.code}: ${error.message}`);
    process.exitCode = 1;
  }
}
