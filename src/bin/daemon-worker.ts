import { environmentBytes } from '../cli/process.ts';
import { Worker } from '../daemon/worker/main.ts';
import { disableDebugger } from '../sys/debugger.ts';

disableDebugger();
new Worker(environmentBytes()).start();
