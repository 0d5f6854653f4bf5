import { workerData } from 'node:worker_threads';
import { CallRing } from '../engine/sys/calls/ring.ts';
import { CallTable } from '../engine/sys/calls/table.ts';
import type { CallThreadData } from '../engine/sys/calls/threads.ts';
import { type Libc, loadLibc } from '../engine/sys/libc.ts';

const { table, ring }: CallThreadData = workerData;
new CallRing(new CallTable(loadLibc() as Libc, table), ring).serve();
