import { environmentBytes } from '../cli/process.ts';
import { Worker } from '../daemon/worker/main.ts';

new Worker(environmentBytes()).start();
