import { workerData } from 'node:worker_threads';
import { CopyThread } from '../engine/transfer/local/copy-thread.ts';

new CopyThread(workerData).listen();
