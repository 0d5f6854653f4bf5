import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { readOnly } from '../../engine/storage/wrappers/read-only.ts';
import { launcher } from '../../engine/sys/launcher.ts';
import { converse } from '../../engine/transport/converse.ts';
import { State } from '../../installer/state.ts';
import type { NetkiteLog } from '../log.ts';
import { openDevice } from './devices.ts';

/** Every way in which netkite changes anything. Nothing else opens the state, mounts, runs, reports or logs. */
export interface Effects {
  readonly dryRun: boolean;
  readonly runtime: Runtime;
  /** Undefined only in a dry run, if there is none yet. */
  openState(path: ByteString): State | undefined;
  openDevice(device: ByteString): Directory;
  readonly converse: typeof converse;
  /** For what a server would record. */
  tellServer(send: () => Promise<void>): Promise<void>;
  log(line: ByteString): void;
  /** So that the next start is faster. */
  keepCompiledCode(kind: string): void;
}

/** This is where a dry run is enforced: whatever is asked of it, it can only read. */
export function effectsOf(runtime: Runtime, log: NetkiteLog, dryRun: boolean): Effects {
  const storage = dryRun ? readOnly(runtime.storage) : runtime.storage;
  const common = { dryRun, runtime: { ...runtime, storage } };
  if (dryRun)
    return {
      ...common,
      openState: (path) => State.inspect(storage, path),
      openDevice: (device) => openDevice(storage, device, 'ro'),
      converse: () => Promise.reject(new SyncError(Exit.unsupported, 'a dry run runs no command')),
      tellServer: async () => {},
      log() {},
      keepCompiledCode() {},
    };
  return {
    ...common,
    openState: (path) => State.claim(storage, path),
    openDevice: (device) => openDevice(storage, device, 'rw'),
    converse,
    tellServer: (send) => send(),
    log: (line) => log.write(line),
    keepCompiledCode: (kind) => launcher?.keepCompiledCode?.(kind),
  };
}
