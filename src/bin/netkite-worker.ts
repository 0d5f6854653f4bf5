import { environmentBytes } from '../cli/process.ts';
import { DaemonWorker } from '../daemon/worker/main.ts';
import { disableDebugger } from '../engine/sys/debugger.ts';
import { claimThreadPool } from '../engine/sys/thread-pool.ts';
import { netkiteService } from '../netkite/server/service.ts';

disableDebugger();
claimThreadPool();
new DaemonWorker(environmentBytes(), netkiteService()).start();
