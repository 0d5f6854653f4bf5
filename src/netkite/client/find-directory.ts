import type { ByteString } from '../../engine/core/bytes.ts';
import { StorageError } from '../../engine/storage/error.ts';
import type { Directory, Storage } from '../../engine/storage/storage.ts';
import { openDirectory } from '../../installer/state.ts';

/** Undefined if it is missing. */
export function findDirectory(storage: Storage, path: ByteString): Directory | undefined {
  try {
    return openDirectory(storage, path, false);
  } catch (error) {
    if ((error as Error).message.endsWith(new StorageError('ENOENT').description)) return undefined;
    throw error;
  }
}
