import { FileType } from '../core/mode.ts';
import { NO_ACCOUNTS } from './identity.ts';
import { MemoryDirectory } from './memory/directory.ts';
import { MemoryNode, Space } from './memory/node.ts';
import type { Storage } from './storage.ts';

const topNode = (capacity: number) => new MemoryNode(new Space(capacity), FileType.directory | 0o755);

/** The top of a file system in memory, which fails with ENOSPC once it has been given about `capacity` bytes. */
export function memoryRoot(capacity = Number.POSITIVE_INFINITY): MemoryDirectory {
  return new MemoryDirectory(topNode(capacity), '/');
}

/** An empty file system in memory, which is full once it has been given about `capacity` bytes. */
export function memoryStorage(capacity = Number.POSITIVE_INFINITY): Storage {
  return storageOn(topNode(capacity));
}

export function storageOn(top: MemoryNode): Storage {
  const open = () => new MemoryDirectory(top, '/');
  return {
    capabilities: { nodes: true, xattrs: true, preallocate: false, dropCache: false, noAtime: true },
    accounts: NO_ACCOUNTS,
    isVolatile: true,
    identity: () => ({ uid: 0, gid: 0, groups: [], umask: 0 }),
    openRoot: open,
    openWorkingDirectory: open,
  };
}
