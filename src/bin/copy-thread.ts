import { workerData } from 'node:worker_threads';
import { SecondThread } from '../engine/transfer/local/copy-thread.ts';

new SecondThread(workerData).listen();
