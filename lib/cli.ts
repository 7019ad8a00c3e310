#!/usr/bin/env node
import { writeFileSync } from 'node:fs';
import { build, WRITE_TYPES } from './cli/build.js';
import { declarations } from './cli/declarations.js';
import { Failure } from './cli/failure.js';
import { readRequest } from './cli/request.js';
import { readPlugin } from './kernels/load.js';
import { BobbinError } from './util/errors.js';

const USAGE = `Usage: bobbin build <source>... [-o <plug-in>] [-- <compiler flag>...]
       bobbin types <plug-in>

build  Compiles C or C++ sources to a plug-in, and writes its declarations beside it.
       The plug-in is named after the first source and put beside it, unless -o or --output
       gives a file or a folder. CC and CXX choose the compilers.
types  Prints the TypeScript declarations of a plug-in's kernels, for loadKernels<Kernels>().`;

async function main(args: string[]): Promise<void> {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const own = args.slice(0, end);
  if (own.includes('--help') || own.includes('-h')) {
    console.log(USAGE);
  } else if (own[0] === 'build' && own.length > 1) {
    const request = readRequest(own.slice(1), args.slice(end + 1));
    await build(request);
    console.log(`Wrote ${request.plugin} and ${request.declarations}`);
  } else if (args[0] === 'types' && args.length === 2) {
    process.stdout.write(declarations(readPlugin(args[1])));
  } else if (args[0] === WRITE_TYPES && args[2]) {
    writeFileSync(args[2], declarations(readPlugin(args[1])), { flag: 'wx' });
  } else {
    console.error(USAGE);
    process.exitCode = 2;
  }
}

main(process.argv.slice(2)).catch((error) => {
  if (error instanceof BobbinError) console.error(`${error.code}: ${error.message}`);
  else if (error instanceof Failure || error?.syscall) console.error(error.message);
  else throw error;
  process.exitCode = 1;
});
