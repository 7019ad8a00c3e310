import { parentPort } from 'node:worker_threads';
import { invoice } from '../tasks.js';

parentPort.on('message', (record) => parentPort.postMessage(invoice(record)));
parentPort.postMessage('started');
