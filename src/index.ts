// Everything here is a promise to keep. docs/library.md is its manual.
export type { Statistics } from './core/events.ts';
export type { DistEvent, Standing } from './distfile/tally.ts';
export { type CallOptions, KitesyncError } from './library/host.ts';
export { type DaemonOptions, distribute, managePackages, type RunningDaemon, startDaemon } from './library/programs.ts';
export { list, listModules, type ServeOptions, type SyncOptions, serve, sync } from './library/transfers.ts';
export type { PackageEvent } from './packages/events.ts';
export type { FileInfo, SyncEvent } from './report/events.ts';
export { StorageError } from './storage/error.ts';
export { memoryStorage } from './storage/memory.ts';
export type { Directory, File, Inode, Stat, Storage } from './storage/storage.ts';
