// A receiver that is sent files without content can be made to link, to set attributes and to give up its xattrs.

import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory, isRegular } from '../../engine/core/mode.ts';
import { splitPath } from '../../engine/core/path.ts';
import type { MemoryDirectory } from '../../engine/storage/backends/memory/directory.ts';
import type { MemoryNode } from '../../engine/storage/backends/memory/node.ts';
import { memoryStorage } from '../../engine/storage/backends/memory.ts';
import { failing } from '../../engine/storage/error.ts';
import type { State, States } from './state.ts';

/** Files in memory that have given attributes. The directories above them are made as needed. */
export class StandIns {
  readonly storage = memoryStorage();
  private readonly top = this.storage.openRoot() as MemoryDirectory;

  constructor(states: States) {
    for (const [path, state] of states) this.add(path, state);
  }

  nodeAt(path: ByteString): MemoryNode {
    const [parent, name] = splitPath(path);
    return this.directory(parent).inode(name || '.');
  }

  private add(path: ByteString, { xattrs = [], target, major = 0, minor = 0, size, ...facts }: State): void {
    const [parent, name] = splitPath(path);
    if (isDirectory(facts.mode)) this.directory(path);
    else if (target !== undefined) this.directory(parent).makeSymlink(name, target);
    else this.directory(parent).makeNode(name, facts.mode, major, minor);
    const node = this.nodeAt(path);
    node.change(isRegular(facts.mode) ? { ...facts, size } : facts);
    for (const [key, value] of xattrs) node.setXattr(key, value);
    // A receiver that asks for the content must not be given any.
    node.rewind = failing('ENOENT');
  }

  private directory(path: ByteString): MemoryDirectory {
    return this.top.reach(path, 0o700);
  }
}
