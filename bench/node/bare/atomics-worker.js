import { workerData } from 'node:worker_threads';
import { invoice } from '../tasks.js';
import { CALLER, channelOn, WORKER } from './channel.js';

const { awaitTurn, read, send } = channelOn(workerData);
send('started', CALLER);
for (;;) {
  awaitTurn(WORKER);
  send(invoice(read()), CALLER);
}
