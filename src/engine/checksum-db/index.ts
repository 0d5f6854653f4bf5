// What a transfer needs, loaded together on first use.
export { TolerantCache } from './cache.ts';
export { parseDatabaseConfig } from './config.ts';
export { Database } from './database.ts';
