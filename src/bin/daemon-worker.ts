import { runWorker } from '../daemon/worker/main.ts';

void runWorker();
