import { FileType } from '../../core/mode.ts';
import { NO_ACCOUNTS } from '../identity.ts';
import type { Storage } from '../storage.ts';
import { MemoryDirectory } from './memory/directory.ts';
import { MemoryNode, Space } from './memory/node.ts';

/** The top of a file system in memory, which fails with ENOSPC once it has been given about `capacity` bytes. */
export function memoryRoot(capacity = Number.POSITIVE_INFINITY): MemoryDirectory {
  return new MemoryDirectory(new MemoryNode(new Space(capacity), FileType.directory | 0o755), '/');
}

/** An empty file system in memory, which is full once it has been given about `capacity` bytes. */
export function memoryStorage(capacity = Number.POSITIVE_INFINITY): Storage {
  const top = memoryRoot(capacity);
  const open = () => top;
  return {
    capabilities: { nodes: true, xattrs: true, preallocate: false, dropCache: false, noAtime: true },
    accounts: NO_ACCOUNTS,
    isVolatile: true,
    identity: () => ({ uid: 0, gid: 0, groups: [], umask: 0 }),
    openRoot: open,
    openWorkingDirectory: open,
  };
}
