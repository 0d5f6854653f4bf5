import { workerData } from 'node:worker_threads';
import { SecondThread } from '../transfer/local/second-thread.ts';

new SecondThread(workerData).listen();
