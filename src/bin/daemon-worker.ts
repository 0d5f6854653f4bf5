import { environmentBytes } from '../cli/process.ts';
import { DaemonWorker } from '../daemon/worker/main.ts';
import { disableDebugger } from '../engine/sys/debugger.ts';

disableDebugger();
new DaemonWorker(environmentBytes()).start();
