import { environmentBytes } from '../cli/process.ts';
import { Worker } from '../daemon/worker/main.ts';
import { netkiteService } from '../netkite/server/service.ts';

new Worker(environmentBytes(), netkiteService()).start();
