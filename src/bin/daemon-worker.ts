import { environmentBytes } from '../cli/process.ts';
import { Worker } from '../daemon/worker/main.ts';
import { disableDebugger } from '../engine/sys/debugger.ts';

disableDebugger();
new Worker(environmentBytes()).start();
