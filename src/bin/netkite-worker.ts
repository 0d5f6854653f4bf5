import { runWorker } from '../daemon/worker/main.ts';
import { netkiteService } from '../netkite/server/service.ts';

void runWorker(netkiteService());
