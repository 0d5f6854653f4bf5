import { environmentBytes } from '../cli/process.ts';
import { Worker } from '../daemon/worker/main.ts';
import { disableDebugger } from '../engine/sys/debugger.ts';
import { netkiteService } from '../netkite/server/service.ts';

disableDebugger();
new Worker(environmentBytes(), netkiteService()).start();
