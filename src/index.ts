// Everything here is a promise to keep. docs/library.md is its manual.
export type { Statistics } from './engine/core/events.ts';
export type { PlanEvent, PlannedChange } from './engine/core/preview.ts';
export type { FileInfo, SyncEvent, WatchEvent } from './engine/report/events.ts';
export { StorageError } from './engine/storage/error.ts';
export { memoryStorage } from './engine/stores/memory.ts';
export type { Store, StoreEntry, StoreFeatures } from './engine/stores/store.ts';
export type { DistEvent } from './kitedist/host-report.ts';
export type { PackageEvent } from './kitepup/events.ts';
export { type CallOptions, KitesyncError } from './library/call.ts';
export { type DaemonOptions, distribute, managePackages, type RunningDaemon, startDaemon } from './library/programs.ts';
export {
  list,
  listModules,
  listSnapshots,
  type ServeOptions,
  type Snapshot,
  type SyncOptions,
  serve,
  sync,
  undo,
  type WatchOptions,
  watch,
} from './library/transfers.ts';
