// A thread of the watched process that, when the watchdog asks, interrupts the main thread to have
// it say where it is. A signal's handler would need the event loop, which may be what is stuck.
import { writeSync } from 'node:fs';
import { Session } from 'node:inspector';
import { Socket } from 'node:net';
import { Worker, workerData } from 'node:worker_threads';

/** The file descriptors that the watchdog gives to its child. */
export const JOURNAL = 4;
export const REPORT_PIPE = 5;

/** @param {() => string} describe the state of the work */
export function testify(describe) {
  const say = (text) => writeSync(2, `${text}\n`);
  globalThis.testimony = () => {
    Error.stackTraceLimit = 30;
    say(new Error().stack.replace('Error', 'The main thread:'));
    say(describe());
    for (const { header, javascriptStack } of process.report.getReport().workers) {
      say([`Worker ${header.threadId}:`, ...(javascriptStack.stack ?? [])].join('\n    '));
    }
  };
  // With no handle left, an unsettled top-level await ends the process.
  process.on('exit', (code) => code === 13 && say(describe()));
  new Worker(new URL(import.meta.url), { workerData: 'witness' }).unref();
}

if (workerData === 'witness') {
  const reportPipe = new Socket({ fd: REPORT_PIPE });
  reportPipe.on('data', () => {
    const session = new Session();
    session.connectToMainThread();
    session.post('Runtime.evaluate', { expression: 'testimony()' }, () => reportPipe.write('done'));
  });
  // The watchdog has gone, and nobody else would end a process that is stuck.
  reportPipe.on('end', () => process.kill(process.pid, 'SIGKILL'));
}
