import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { Runtime } from '../../engine/session/runtime.ts';
import { readOnly } from '../../engine/storage/wrappers/read-only.ts';
import { launcher } from '../../engine/sys/launcher.ts';
import { converse } from '../../engine/transport/converse.ts';
import { State } from '../../installer/state.ts';
import type { NetkiteLog } from '../log.ts';
import { openDevice } from './devices.ts';

export type Effects = ReturnType<typeof effectsOf>;

const refuseToRun: typeof converse = () => Promise.reject(new SyncError(Exit.unsupported, 'a dry run runs no command'));

/**
 * Every way in which netkite changes anything. Nothing else opens the state, mounts, runs, reports or logs, so this is
 * where a dry run is enforced: whatever is asked of it, it can only read.
 */
export function effectsOf(runtime: Runtime, log: NetkiteLog, dryRun: boolean) {
  const storage = dryRun ? readOnly(runtime.storage) : runtime.storage;
  return {
    dryRun,
    runtime: { ...runtime, storage },
    /** Undefined only in a dry run, if there is none yet. */
    openState: (path: ByteString) => (dryRun ? State.inspect(storage, path) : State.claim(storage, path)),
    openDevice: (device: ByteString) => openDevice(storage, device, dryRun ? 'ro' : 'rw'),
    converse: dryRun ? refuseToRun : converse,
    /** For what a server would record. */
    tellServer: async (send: () => Promise<void>) => (dryRun ? undefined : send()),
    log: (line: ByteString) => (dryRun ? undefined : log.write(line)),
    /** So that the next start is faster. */
    keepCompiledCode: (kind: string) => (dryRun ? undefined : launcher?.keepCompiledCode?.(kind)),
  };
}
